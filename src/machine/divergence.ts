/** Finds the first instruction after which two runs of one guest differ. */

import type { MachineBase } from "./machine.ts";
import { QUANTUM } from "./pace.ts";
import { ExitCode, type Outcome } from "./steps.ts";
import { VerdictError } from "./verdict.ts";

/** One way to run the guest, which gives the same run every time. */
export interface Subject {
  create(): Promise<MachineBase>;
  /** Drives the machine to the end of the run. */
  drive(pc: MachineBase): Promise<Outcome>;
}

export interface Comparison {
  /** How the reference run ended. */
  readonly outcome: Outcome;
  readonly checkpoints: number;
  readonly instructions: number;
  /** The number, from 1, of the first instruction after which the states differ. */
  readonly firstDifference?: number;
}

/** Each round of the search is two runs from power-on, so it is worth looking at many places in one. */
const PLACES_PER_ROUND = 32;
/** A hash takes time in proportion to the memory, so checkpoints thin out to one instruction for this many bytes. */
const BYTES_PER_INSTRUCTION = 4;

/**
 * Calls `visit` at each of the instruction counts until it returns false, and once more with `isEnd` if the run ends
 * before they do.
 */
export async function replay(
  subject: Subject,
  stops: (pc: MachineBase) => Iterable<number>,
  visit: (pc: MachineBase, isEnd: boolean) => boolean,
): Promise<Outcome> {
  const pc = await subject.create();
  const driven = subject.drive(pc).finally(() => pc.close());
  // An exception that ends the drive ends the stepping too, and is thrown from there.
  driven.catch(() => {});
  try {
    for (const stop of stops(pc)) {
      await pc.cpu.step(stop - pc.cpu.instructions, { timeoutSeconds: Infinity });
      if (!visit(pc, false)) break;
    }
  } catch (error) {
    if (!(error instanceof VerdictError)) throw error;
    visit(pc, true);
  } finally {
    await pc.close();
  }
  return driven;
}

function* checkpoints({ memory }: MachineBase): Generator<number> {
  const widest = QUANTUM * Math.ceil(memory.size / BYTES_PER_INSTRUCTION / QUANTUM);
  for (let stop = QUANTUM; ; stop += Math.min(stop, widest)) yield stop;
}

/** Runs both through the same stops. If they differ, gives the last count at which they agreed and the next. */
async function compareAt(reference: Subject, candidate: Subject, stops: Parameters<typeof replay>[1], agreed: number) {
  const expected: { readonly instructions: number; readonly hash: string }[] = [];
  const outcome = await replay(reference, stops, (pc) => {
    expected.push({ instructions: pc.cpu.instructions, hash: pc.stateHash() });
    return true;
  });
  // Where a timeout strikes depends on the host.
  if (outcome.exitCode === ExitCode.Timeout) expected.pop();

  let matched = 0;
  if (expected.length > 0) {
    await replay(candidate, stops, (pc) => pc.stateHash() === expected[matched].hash && ++matched < expected.length);
  }
  const low = expected[matched - 1]?.instructions ?? agreed;
  return { outcome, matched, low, high: expected.at(matched)?.instructions };
}

export async function compareRuns(
  reference: Subject,
  candidate: Subject,
  onNarrowed: (low: number, high: number) => void = () => {},
): Promise<Comparison> {
  const first = await compareAt(reference, candidate, checkpoints, 0);
  const summary = { outcome: first.outcome, checkpoints: first.matched, instructions: first.low };
  if (first.high === undefined) return summary;

  let { low, high } = first;
  let places = PLACES_PER_ROUND;
  while (high - low > 1) {
    onNarrowed(low, high);
    const stride = Math.ceil((high - low) / places);
    const inside = Array.from({ length: Math.ceil((high - low) / stride) - 1 }, (_, n) => low + (n + 1) * stride);
    const stops = places === 2 ? inside : [...inside, high];
    const round = await compareAt(reference, candidate, () => stops, low);
    // A stop inside a compiled block hands the block to the interpreter, so stopping often can hide the difference.
    if (round.high === undefined && places > 2) places = 2;
    else [low, high] = [round.low, round.high ?? high];
  }
  return { ...summary, firstDifference: high };
}
