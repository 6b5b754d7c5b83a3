/**
 * Cuts execution into slices that end where a timer is due, and notices when the guest is idle.
 *
 * On the virtual clock every choice made here follows from instruction counts and guest state, never from the host's
 * time or the engine, which is what makes a run repeat exactly. A pause leaves its slice open, so it changes none.
 */

import type { Board } from "./board.ts";
import type { Pace } from "./pace.ts";
import type { Entry } from "./time/changes.ts";
import type { Journal } from "./time/journal.ts";

/** Instructions between idle probes: at first, and after the guest has long been busy. */
const SHORTEST_PROBE_GAP = 1 << 10;
const LONGEST_PROBE_GAP = 1 << 27;
const LONGEST_PROBE = 8000;

/** Each change of the clock's rate is an entry in the journal, so while one is kept they are at least this far apart. */
const LOGGED_ADJUSTMENT_MS = 0.25;

/** A look at the screen waits for a stretch of this many instructions that leaves it alone, within these limits. */
const QUIET_STRETCH = 128;
const MOST_STRETCHES = 512;
const MOST_UNSEEN_BYTES = 24_000;

/** After "look", the machine's output is worth examining. After "idle", nothing happens until a timer or input. */
export type SliceEnd = "busy" | "look" | "idle";

export class Scheduler {
  readonly state = {
    probeGap: SHORTEST_PROBE_GAP,
    nextProbe: SHORTEST_PROBE_GAP,
    stretches: 0,
    /** The latest slice, which is open while the machine is paused within it. */
    isOpen: false,
    isProbe: false,
    start: 0,
    end: 0,
    writesBefore: 0,
    /** It ended idle, and time has yet to be skipped. */
    isIdle: false,
  };
  private adjustedAt = -Infinity;

  constructor(
    private readonly board: Board,
    private readonly pace: Pace,
    private readonly journal: Journal,
    private readonly resetsOnTripleFault: boolean,
  ) {}

  /** After a slice that ran instructions: whether it is over, and no interrupt was taken after the last. */
  get isAtFreshCount(): boolean {
    const { cpu } = this.board;
    return !this.state.isOpen && cpu.interruptedAt !== cpu.instructions;
  }

  /** Runs one slice, or the rest of one, but pauses at the instruction count `stopAt`. */
  runSlice(stopAt: number, hostNow: number): SliceEnd {
    const { board, state, journal } = this;
    const { cpu, screenWatch } = board;
    const { isReplaying } = journal;
    const entry = isReplaying ? journal.next : undefined;
    if (isReplaying && (entry === undefined || entry.at <= cpu.instructions)) return this.replay(entry);
    if (!state.isOpen) this.open(hostNow, entry?.at);

    const from = cpu.instructions;
    const end = Math.min(state.end, this.quantumEndAfter(from));
    const budget = Math.min(end, stopAt) - from;
    board.sliceEnd = cpu.timeAt(end);
    let answer: boolean | undefined;
    if (state.isProbe) answer = cpu.probeIdle(budget);
    else cpu.run(budget);
    board.sliceEnd = -Infinity;

    const count = cpu.instructions;
    if (cpu.interruptedAt === count && count > state.start) journal.countRound();
    const couldGoOn = answer === undefined && !cpu.stopped && cpu.status !== "shutdown" && count < end;
    if (couldGoOn && (cpu.isPaused || count >= stopAt)) return "busy";
    // A processor that has only just halted may have an interrupt waiting.
    const idle = state.isProbe ? answer === true : cpu.status === "halted" && count === state.start;
    this.close(idle);
    if (count > from && this.isAtFreshCount) journal.keeper?.onProgress();

    if (idle && entry !== undefined) journal.diverge(`the guest has halted, but ran on to instruction ${entry.at}`);
    if (idle) return this.looked("idle");
    if (count < this.quantumEndAfter(state.start) && !screenWatch.hasBurst && state.stretches === 0) return "busy";
    return this.screenIsInFlux(state.writesBefore) ? "busy" : this.looked("look");
  }

  /** Whether the guest was found idle and nothing has changed since. It says so once. */
  takeIdle(): boolean {
    const { isIdle } = this.state;
    this.state.isIdle = false;
    return isIdle;
  }

  /** Something outside has changed the machine, so what was planned or found is void. */
  cut(): void {
    const { cpu, sliceEnd } = this.board;
    if (sliceEnd !== -Infinity) return;
    this.state.isOpen = this.state.isIdle = cpu.isPaused = false;
    cpu.idleProbe.stop();
  }

  /** Input usually gives the guest a little work, after which it is idle again. */
  expectIdleSoon(): void {
    const { state } = this;
    state.probeGap = SHORTEST_PROBE_GAP;
    state.nextProbe = Math.min(state.nextProbe, this.board.cpu.instructions + SHORTEST_PROBE_GAP);
  }

  /** @param nextEntry In a replay, the count at which it is due. */
  private open(hostNow: number, nextEntry: number | undefined): void {
    const { board, pace, state, journal } = this;
    const { cpu, timers } = board;
    const isLive = nextEntry === undefined;
    if (isLive && (!journal.isLogging || hostNow - this.adjustedAt >= LOGGED_ADJUSTMENT_MS)) {
      this.adjustedAt = hostNow;
      pace.adjust(hostNow);
    }
    journal.countRound();
    timers.fireDue();

    const start = cpu.instructions;
    const rate = cpu.time.perInstruction;
    const deadline = timers.nextDeadline();
    let end = Math.min(
      start + Math.ceil((deadline - cpu.now()) / rate),
      this.quantumEndAfter(start),
      nextEntry ?? Infinity,
    );
    // Rounding must not let the instruction on which a timer fires depend on where the slice began.
    if (cpu.timeAt(end - 1) >= deadline) end--;
    state.isProbe = isLive && start >= state.nextProbe && cpu.status === "running" && state.stretches === 0;
    if (state.isProbe) end = Math.min(end, start + LONGEST_PROBE);
    else if (state.stretches > 0) end = Math.min(end, start + QUIET_STRETCH);
    else if (isLive) end = Math.min(end, start + Math.ceil(pace.longestSlice / rate));
    if (isLive && !state.isProbe) {
      end = Math.min(end, start < state.nextProbe ? state.nextProbe : start + SHORTEST_PROBE_GAP);
    }
    state.isOpen = true;
    state.isIdle = false;
    state.start = start;
    state.end = Math.max(end, start + 1);
    state.writesBefore = board.screenWatch.bytesWritten;
  }

  private quantumEndAfter(count: number): number {
    const { quantum } = this.pace;
    return count - (count % quantum) + quantum;
  }

  private close(idle: boolean): void {
    const { state } = this;
    if (state.isProbe) {
      state.probeGap = idle ? SHORTEST_PROBE_GAP : Math.min(2 * state.probeGap, LONGEST_PROBE_GAP);
      state.nextProbe = this.board.cpu.instructions + state.probeGap;
    }
    this.cut();
    state.isIdle = idle;
    this.settleBoard();
  }

  /** Does what the latest instruction asked of the board. */
  private settleBoard(): void {
    const { board } = this;
    const { cpu, timers } = board;
    const rate = cpu.time.perInstruction;
    if (board.stall > 0) cpu.setTime(cpu.now() + board.stall, rate);
    if (board.skip > 0) {
      cpu.setTime(Math.max(cpu.now(), Math.ceil(Math.min(cpu.now() + board.skip, timers.nextDeadline()))), rate);
    }
    board.stall = board.skip = 0;
    if (board.resetRequested || (cpu.status === "shutdown" && this.resetsOnTripleFault)) board.reset();
  }

  private replay(entry: Entry | undefined): SliceEnd {
    const { board, journal } = this;
    if (entry === undefined) {
      journal.source?.onEnd(false);
      return "look";
    }
    for (let round = 0; round < entry.rounds; round++) {
      board.timers.fireDue();
      board.cpu.takeInterrupts();
      this.settleBoard();
    }
    // Time jumps where the guest was idle.
    const wasIdle = entry.change.to === "clock" && entry.change.time > board.cpu.now();
    journal.replay(entry);
    return wasIdle ? this.looked("look") : "busy";
  }

  /** A screen seen halfway through a scroll shows old lines in new places. */
  private screenIsInFlux(writesBefore: number): boolean {
    const { bytesWritten, isSettled } = this.board.screenWatch;
    if (bytesWritten === writesBefore || isSettled || bytesWritten > MOST_UNSEEN_BYTES) return false;
    return ++this.state.stretches <= MOST_STRETCHES;
  }

  private looked(end: SliceEnd): SliceEnd {
    this.state.stretches = 0;
    this.board.screenWatch.bytesWritten = 0;
    return end;
  }
}
