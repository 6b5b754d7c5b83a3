/** The thread that compiles hot code. Each machine sends it a port for each of its queues. */
import { parentPort, workerData } from "node:worker_threads";
import { compileInBackground, draftInBackground } from "../cpu/jit/background.ts";
import { optimiseBatch } from "../cpu/jit/batch.ts";
import type { Opening, Setting } from "./background-compiler.ts";
import { makeWayForMainThread } from "./thread-priority.ts";

const { ownsProcess, readsHints } = workerData as Setting;
const draft = readsHints ? draftInBackground : compileInBackground;
if (ownsProcess) makeWayForMainThread();

parentPort?.on("message", ({ port, optimising, sent }: Opening) => {
  const send = (message: unknown): void => {
    port.postMessage(message);
    Atomics.add(sent, 0, 1);
  };
  // A machine has the optimiser work on one batch at a time, so those answers are in order too.
  port.on("message", async (words: Int32Array) => {
    try {
      send(optimising ? await optimiseBatch(words) : draft(words));
    } catch {
      // The machine's thread compiles it again, and reports the fault there.
      send(null);
    }
  });
  send("ready");
});
