import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from "node:worker_threads";
import type { BackgroundCompiler, CompileQueue } from "../cpu/jit/background.ts";
import type { CompiledBatch } from "../cpu/jit/batch.ts";
import { canOptimiseEagerly, isTuned } from "./v8-flags.ts";

/** A guest that needs no more batches than this has ended before a thread would have started. */
const BATCHES_WITHOUT_THREAD = 4;

/** One for the process; null if there can be none. */
let thread: Worker | null | undefined;

function startThread(): Worker | null {
  // The build puts it beside the bundle. Someone else's bundle may lack it.
  const file = new URL("compile-thread.js", import.meta.url);
  if (availableParallelism() < 2 || !existsSync(file)) return null;
  try {
    const worker = new Worker(file, {
      execArgv: [],
      workerData: { ownsProcess: isTuned(), readsHints: canOptimiseEagerly() } satisfies Setting,
    });
    worker.on("error", () => {}).on("exit", () => (thread = null));
    worker.unref();
    return worker;
  } catch {
    return null;
  }
}

/** What the thread is started with. */
export interface Setting {
  readonly ownsProcess: boolean;
  readonly readsHints: boolean;
}

/** What the thread is sent for each queue. */
export interface Opening {
  readonly port: MessagePort;
  readonly optimising: boolean;
  /** Counts the messages that it has sent to the port. Reading this is much quicker than asking the port. */
  readonly sent: Int32Array;
}

/** Answers are read straight from the port, since the machine seldom returns to the event loop. */
class ThreadQueue implements CompileQueue {
  private port: MessagePort | undefined;
  private ready = false;
  private sent: Int32Array | undefined;
  private received = 0;

  constructor(private readonly optimising: boolean) {}

  open(): void {
    if (!thread || this.port) return;
    const { port1, port2 } = new MessageChannel();
    this.sent = new Int32Array(new SharedArrayBuffer(4));
    this.received = 0;
    thread.postMessage({ port: port2, optimising: this.optimising, sent: this.sent } satisfies Opening, [port2]);
    this.port = port1;
  }

  submit(words: Int32Array): boolean {
    if (!thread || !this.port) return false;
    this.ready ||= this.poll() !== undefined;
    if (this.ready) this.port.postMessage(words);
    return this.ready;
  }

  poll(): CompiledBatch | null | undefined {
    if (!thread || !this.port || !this.sent) return null;
    if (Atomics.load(this.sent, 0) === this.received) return undefined;
    this.received = (this.received + 1) | 0;
    return receiveMessageOnPort(this.port)?.message ?? null;
  }

  close(): void {
    this.port?.close();
    this.port = undefined;
    this.ready = false;
  }
}

export class ThreadCompiler extends ThreadQueue implements BackgroundCompiler {
  readonly optimiser = canOptimiseEagerly() && availableParallelism() > 1 ? new ThreadQueue(true) : undefined;
  private offered = 0;

  constructor() {
    super(false);
  }

  override submit(words: Int32Array): boolean {
    if (++this.offered <= BATCHES_WITHOUT_THREAD) return false;
    if (thread === undefined) thread = startThread();
    this.open();
    this.optimiser?.open();
    return super.submit(words);
  }

  override close(): void {
    super.close();
    this.optimiser?.close();
  }
}
