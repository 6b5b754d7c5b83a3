/** What `run` and `test` share: making the machine, linking its serial ports, and the work to do on the way out. */

import { accessSync, constants, existsSync, writeFileSync } from "node:fs";
import { constants as os } from "node:os";
import { dirname, resolve } from "node:path";
import { listOf } from "../machine/options.ts";
import type { Outcome } from "../machine/steps.ts";
import { TIMELINE } from "../machine/time/timeline.ts";
import { InputError } from "../machine/verdict.ts";
import type { Request } from "./command-line.ts";
import { TraceSink } from "./debug-options.ts";
import { checkNotAnImage, isAmong, systemError } from "./files.ts";
import { serveGdb } from "./gdb.ts";
import { Machine } from "./machine.ts";
import { screenshotFor } from "./screenshot.ts";
import { linkFile, linkTcp, type Unlink } from "./serial-links.ts";
import { linkPty } from "./serial-pty.ts";
import { onStreamError, say } from "./standard-streams.ts";
import { writeAtomically } from "./state-files.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
const SIGNAL_EXIT_BASE = 128;
/** After a signal, a reader that has stalled is not waited for any longer than this. */
const SIGNAL_GRACE_MS = 2000;

/** An outcome with an empty message ends in silence. Returns the exit code. */
export async function withMachine(request: Request, use: (pc: Machine) => Promise<Outcome>): Promise<number> {
  checkOutputFiles(request);
  const { debug = {} } = request;
  const trace = debug.trace && new TraceSink(debug.trace, debug);
  const { loadState, saveState } = request;
  const options = { ...request.machine, ...(trace && { trace: trace.options }) };
  const pc = await (loadState === undefined ? Machine.create(options) : Machine.restore(loadState, options)).catch(
    (error) => {
      trace?.close();
      throw error;
    },
  );
  const timeline = pc[TIMELINE];
  if (saveState !== undefined) timeline.onClosing = () => writeAtomically(saveState, timeline.snapshot());
  const unlinks: Unlink[] = [];
  let hasRun = false;
  let interruption: Outcome | undefined;
  const interrupt = (signal: NodeJS.Signals, message: string) => {
    interruption ??= { exitCode: SIGNAL_EXIT_BASE + os.signals[signal], message };
    setTimeout(process.exit, SIGNAL_GRACE_MS, interruption.exitCode);
    // The last `close` below reports what went wrong.
    pc.close().catch(() => {});
  };
  for (const signal of SIGNALS) process.on(signal, () => interrupt(signal, `stopped by ${signal}`));
  onStreamError("stdout", () => interrupt("SIGPIPE", "stopped, since stdout can no longer be written"));
  onStreamError("stderr", () => {});

  try {
    for (const [index, target] of request.serial.entries()) {
      const port = pc.serialPorts[index];
      if (target.kind === "file") unlinks.push(linkFile(port, target.path));
      if (target.kind === "tcp") unlinks.push(await linkTcp(port, `COM${index + 1}`, target.port));
      if (target.kind === "pty") unlinks.push(await linkPty(port, `COM${index + 1}`));
    }
    const onKill = () => interrupt("SIGTERM", "killed by gdb");
    const endGdb = debug.gdb === undefined ? undefined : await serveGdb(pc, { port: debug.gdb, waits: true, onKill });
    const outcome = await use(pc);
    hasRun = true;
    const { exitCode, message, report } = interruption ?? outcome;
    await endGdb?.(exitCode);
    trace?.flush();
    if (message !== "") say(message);
    if (report === undefined) for (const warning of pc.warnings) say(`warning: ${warning}`);
    if (pc.droppedWrites && saveState === undefined)
      say("the guest's disk writes were dropped; pass --write to keep them");
    if (request.stats) process.stderr.write(`${pc.statistics()}\n`);
    if (request.screenshot !== undefined) await writeScreenshot(pc, request.screenshot);
    if (debug.report !== undefined)
      writeOutput(debug.report, `${JSON.stringify((report ?? pc.report()).data, null, 2)}\n`);
    if (debug.coverage !== undefined) writeOutput(debug.coverage, pc.coverage());
    return exitCode;
  } finally {
    trace?.close();
    // A machine that never ran, or that failed within taskgate, must not replace a good snapshot.
    if (!hasRun) timeline.onClosing = undefined;
    await pc.close().finally(async () => {
      for (const warning of pc.diskWarnings) say(warning);
      for (const unlink of unlinks) await unlink();
    });
  }
}

/** A mistake here should show before the guest has run, and must not cost the user an image. */
function checkOutputFiles({ machine, serial, screenshot, debug, loadState, saveState }: Request): void {
  const { image, floppy, disk, cdrom, backing, kernel, initrd, bios, vgaBios, symbols } = machine;
  const inputs = [
    image,
    floppy,
    disk,
    cdrom,
    backing,
    kernel,
    initrd,
    bios,
    vgaBios,
    symbols,
    machine.inserted,
  ].flatMap(listOf);
  const outputs = [
    ...serial.flatMap((target) => (target.kind === "file" ? target.path : [])),
    ...[screenshot, debug?.report, debug?.coverage, debug?.traceFile, saveState, machine.record].flatMap(listOf),
  ];
  if (saveState !== undefined && machine.record !== undefined && resolve(saveState) === resolve(machine.record)) {
    throw new InputError(`${saveState} cannot hold both a snapshot and a recording`);
  }
  for (const path of outputs) {
    checkNotAnImage(path, inputs);
    if (isAmong(path, [machine.replay, path === saveState ? undefined : loadState])) {
      throw new InputError(`${path} is what the machine starts from, so it cannot take output`);
    }
    try {
      accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
    } catch (error) {
      throw systemError(`create ${path}`, error);
    }
  }
}

async function writeScreenshot(pc: Machine, path: string): Promise<void> {
  writeOutput(path, await screenshotFor(path, pc.screen));
}

function writeOutput(path: string, content: string | Uint8Array): void {
  try {
    writeFileSync(path, content);
  } catch (error) {
    throw systemError(`write ${path}`, error);
  }
}
