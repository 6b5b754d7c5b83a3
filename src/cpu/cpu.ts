import { passivePorts } from "../memory/layout.ts";
import type { PhysicalMemory } from "../memory/physical.ts";
import type { Field, Heap } from "../wasm/field.ts";
import type { CodeCache } from "./cache/code-cache.ts";
import { Engines, type Statistics } from "./engines.ts";
import { type Fault, Vector } from "./fault.ts";
import { FaultLog } from "./fault-log.ts";
import { FREEZE } from "./float/errors.ts";
import { IdleProbe } from "./idle.ts";
import type { BackgroundCompiler } from "./jit/background.ts";
import {
  ARCHITECTURAL_END,
  ARCHITECTURAL_START,
  engine,
  Flag,
  fpu,
  NEVER,
  registers,
  TICK_RATE_SHIFT,
  Watch,
} from "./layout.ts";
import { LinearMemory } from "./linear.ts";
import { describeLocation } from "./location.ts";
import { chooseModel, type ModelName } from "./models.ts";
import type { CpuBus, Processor } from "./processor.ts";
import { CpuState } from "./state.ts";
import { countByRing } from "./system/counters.ts";
import { undeliveredInterrupt } from "./system/eflags.ts";
import { deliverFault, deliverInterrupt } from "./system/events.ts";
import { ageMonitor, disarmMonitor, triggersMonitor } from "./system/monitor.ts";
import { writePassivePort } from "./system/passive-ports.ts";
import { resetProcessor } from "./system/reset.ts";
import { Dr6, debugTrap, instructionBreakpoint, requestTrap, watchesOf, watchPort } from "./system/watch.ts";
import type { Taps } from "./taps.ts";

export interface CpuOptions {
  readonly engine: "jit" | "interpreter";
  /** Default: `"core2"`. */
  readonly model?: ModelName;
  /** Runs before a block is compiled; 0 compiles each before its first. */
  readonly compileThreshold?: number;
  readonly background?: BackgroundCompiler;
}

/** The time-stamp counter runs at 2 GHz. */
const TICKS_PER_NANOSECOND = 2;
/** V8 swaps in optimised code only at a call, so generated code returns at least this often. */
const LONGEST_BUDGET = 1 << 21;

/** The processor: runs instructions, and takes interrupts and exceptions between them. */
export class Cpu implements Processor {
  readonly state: CpuState;
  readonly linear: LinearMemory;
  status: "running" | "halted" | "shutdown" = "running";
  readonly faultLog: FaultLog;
  readonly taps: Taps;
  readonly codeCache: CodeCache;
  readonly idleProbe = new IdleProbe(this);
  /** A tap ended the latest run. The events before the next instruction are taken, so the next run starts with it. */
  isPaused = false;
  /** A run pauses as for a tap before any instruction from this count on. */
  pauseAt = Infinity;
  /** Whether `stop` ended the latest run. */
  stopped = false;
  /** The instruction count at which the latest run last took an interrupt or an NMI, or -1. */
  interruptedAt = -1;
  /** As `setTime` left it. */
  time = { nanoseconds: 0, count: 0, perInstruction: 1 };
  private readonly heap: Heap;
  private readonly engines: Engines;
  private readonly how: "compiled" | "interpreted";
  private isResuming = false;
  private jumped = false;

  constructor(
    readonly memory: PhysicalMemory,
    readonly bus: CpuBus,
    options: CpuOptions,
  ) {
    this.heap = memory.heap;
    this.how = options.engine === "jit" ? "compiled" : "interpreted";
    this.state = new CpuState(memory.heap, memory.linker);
    chooseModel(this.state, options.model ?? "core2");
    this.linear = new LinearMemory(memory, this.state);
    this.faultLog = new FaultLog(this.state);
    this.heap.set(passivePorts.first, bus.passivePorts?.first ?? 0);
    this.heap.set(passivePorts.count, bus.passivePorts?.count ?? 0);
    memory.linker.provide(writePassivePort, (port: number, size: number, value: number) =>
      bus.writePassivePort?.(port, size, value >>> 0) ? 1 : 0,
    );
    const afterHostWork = () => {
      if (watchesOf(this.state) || this.interruptWaits || this.nmiWaits) this.engines.stop();
    };
    const onPause = () => {
      this.isPaused = true;
    };
    this.engines = new Engines(this, options.compileThreshold, options.background, afterHostWork, onPause);
    this.taps = this.engines.taps;
    this.codeCache = this.engines.cache;
    memory.snoop = (address, length) => {
      if (triggersMonitor(this.state, address, length) && this.status === "halted") this.status = "running";
    };
    this.setTime(0, 1);
    this.reset();
  }

  reset(): void {
    this.status = "running";
    this.faultLog.clear();
    resetProcessor(this);
  }

  /** Exact, also while a port or memory handler runs. An instruction that faults counts. */
  get instructions(): number {
    return this.engines.instructions;
  }

  /** Between runs. Follow it with `setTime`. */
  set instructions(count: number) {
    this.engines.setInstructions(count);
  }

  get instructionIp(): bigint {
    return this.engines.instructionIp;
  }

  /** Runs exactly this many instructions, unless the processor halts or shuts down, or `stop` is called. */
  run(maxInstructions: number): void {
    const end = this.instructions + Math.floor(maxInstructions);
    this.start(end);
    while (this.advance(end, this.how));
  }

  /** Ends `run` after the instruction that is running. */
  stop(): void {
    this.stopped = true;
    this.engines.stop();
  }

  /** Pauses before the next instruction. Unlike `stop`, it changes nothing about the run. */
  pause(): void {
    this.pauseAt = 0;
    this.engines.stop();
  }

  /**
   * Runs at most `maxInstructions`, and says whether nothing can change before an interrupt or input arrives.
   * Undefined if the run ended before that was known; the next call goes on, unless `idleProbe` is stopped.
   */
  probeIdle(maxInstructions: number): boolean | undefined {
    const { idleProbe } = this;
    const end = this.instructions + Math.floor(maxInstructions);
    this.start(end);
    idleProbe.start();
    while (this.advance(end, "one block")) {
      const isIdle = this.jumped ? idleProbe.afterJump() : undefined;
      if (isIdle === undefined) continue;
      idleProbe.stop();
      return isIdle && !this.interruptWaits && !this.nmiWaits;
    }
    return undefined;
  }

  /** Takes the interrupts that a run would take before its first instruction, and runs nothing. */
  takeInterrupts(): void {
    this.start(this.instructions);
    if (this.status === "shutdown" || this.trapWaits) return;
    if (this.nmiWaits && !this.shadowed) this.takeNmi();
    if ((this.status as string) !== "shutdown" && !this.trapWaits) this.takeWaitingInterrupt();
  }

  setInterruptLine(level: boolean): void {
    this.heap.set(engine.interruptPending, Number(level));
    if (this.interruptWaits) this.engines.stop();
  }

  /** IGNNE#. */
  setIgnoreFloatErrors(level: boolean): void {
    this.heap.set(fpu.ignoringErrors, Number(level));
  }

  raiseNmi(): void {
    this.heap.set(registers.nmiPending, 1);
    if (this.nmiWaits) this.engines.stop();
  }

  setA20(enabled: boolean): void {
    this.memory.mmu.setA20(enabled);
  }

  /** From now on the guest's clock is at `nanoseconds`, and each instruction moves it on by `perInstruction`. */
  setTime(nanoseconds: number, perInstruction: number, count = this.instructions): void {
    const { heap } = this;
    this.time = { nanoseconds, count, perInstruction };
    heap.set(engine.countAtBase, count);
    heap.set(engine.ticksAtBase, Math.floor(nanoseconds * TICKS_PER_NANOSECOND));
    heap.set(engine.tickRate, Math.floor(perInstruction * TICKS_PER_NANOSECOND * 2 ** TICK_RATE_SHIFT));
  }

  /** The guest's clock, in nanoseconds. */
  now(): number {
    return this.timeAt(this.instructions);
  }

  /** What the clock will show at an instruction count. */
  timeAt(instructions: number): number {
    const { nanoseconds, count, perInstruction } = this.time;
    return nanoseconds + (instructions - count) * perInstruction;
  }

  ticks(): bigint {
    const { heap } = this;
    heap.set(engine.sawTime, 1);
    const elapsed = BigInt(this.instructions - this.time.count) * heap.getBig(engine.tickRate);
    return heap.getBig(engine.ticksAtBase) + (elapsed >> BigInt(TICK_RATE_SHIFT));
  }

  readPort(port: number, size: 1 | 2 | 4): number {
    if (!this.bus.isSteadyPort(port)) this.heap.set(engine.sawTime, 1);
    watchPort(this.state, port, size);
    return this.bus.readPort(port, size);
  }

  writePort(port: number, size: 1 | 2 | 4, value: number): void {
    this.heap.set(engine.sawTime, 1);
    watchPort(this.state, port, size);
    this.bus.writePort(port, size, value);
  }

  halt(): void {
    this.status = "halted";
    this.engines.stop();
  }

  get resumeFlag(): boolean {
    return this.holds(registers.resumeAt);
  }

  set resumeFlag(value: boolean) {
    this.heap.set(registers.resumeAt, value ? this.instructions + Number(this.engines.running) : NEVER);
  }

  /** Every register, in a form that is the same on both engines whenever the guest could not tell them apart. */
  architecturalState(): Uint8Array {
    const bytes = this.heap.u8.slice(ARCHITECTURAL_START, ARCHITECTURAL_END);
    const view = new DataView(bytes.buffer);
    view.setUint32(registers.eflags.at - ARCHITECTURAL_START, this.state.eflags, true);
    for (const field of [registers.shadowAt, registers.stackShadowAt, registers.resumeAt]) {
      view.setBigUint64(field.at - ARCHITECTURAL_START, this.holds(field) ? 1n : 0n, true);
    }
    return bytes;
  }

  describeLocation(): string {
    return describeLocation(this);
  }

  statistics(): Statistics {
    return this.engines.statistics();
  }

  /** EFLAGS without the arithmetic flags, which is quick to read. */
  private get control(): number {
    return this.heap.get(registers.eflags);
  }

  private get interruptWaits(): boolean {
    return (this.control & Flag.IF) !== 0 && this.heap.get(engine.interruptPending) !== 0;
  }

  private get nmiWaits(): boolean {
    return this.heap.get(registers.nmiPending) > this.heap.get(registers.nmiBlocked);
  }

  private get shadowed(): boolean {
    return this.holds(registers.shadowAt) || this.holds(registers.stackShadowAt);
  }

  private get trapWaits(): boolean {
    return this.heap.get(registers.debugTraps) !== 0 && !this.holds(registers.stackShadowAt);
  }

  /** Whether a field holds the instruction count. */
  private holds({ at }: Field): boolean {
    const { u32 } = this.heap;
    const word = at / 4;
    return u32[word] + u32[word + 1] * 2 ** 32 === this.instructions;
  }

  private start(end: number): void {
    this.isResuming = this.isPaused;
    this.stopped = this.isPaused = false;
    this.interruptedAt = -1;
    for (const tap of this.taps.all) tap.approaches?.(end);
  }

  /** Takes the waiting event of highest priority, and runs up to the next. Gives false if the run is over. */
  private advance(end: number, how: "compiled" | "interpreted" | "one block"): boolean {
    const left = end - this.instructions;
    this.jumped = false;
    if (left <= 0 || this.stopped || this.isPaused || this.status === "shutdown") return false;
    if (!this.isResuming) {
      if (this.trapWaits) return this.raiseBetween(debugTrap(this.state));
      if (this.nmiWaits && !this.shadowed) return this.takeNmi();
      this.takeWaitingInterrupt();
    }
    this.isResuming = false;
    // The acknowledge can start a timer, which then ends the run.
    if (this.status !== "running" || this.stopped) return false;
    const untilPause = this.pauseAt - this.instructions;
    this.isPaused = untilPause <= 0;
    if (this.isPaused) return false;

    const watches = watchesOf(this.state);
    if (watches) return this.trapWaits || this.runWatched(watches);
    const fault = this.engines.run(
      this.interruptWaits || this.nmiWaits ? 1 : Math.min(left, untilPause, LONGEST_BUDGET),
      how,
    );
    if (how === "one block") this.jumped = fault !== undefined || this.engines.jumped;
    if (fault) this.raise(fault);
    return true;
  }

  private takeWaitingInterrupt(): void {
    if (!this.interruptWaits || this.shadowed) return;
    this.status = "running";
    this.heap.set(engine.sawTime, 1);
    this.takeInterrupt(this.bus.acknowledgeInterrupt());
  }

  private takeNmi(): true {
    this.status = "running";
    this.heap.set(engine.sawTime, 1);
    this.heap.set(registers.nmiPending, 0);
    this.heap.set(registers.nmiBlocked, 1);
    this.takeInterrupt(Vector.NMI);
    return true;
  }

  private takeInterrupt(vector: number): void {
    this.interruptedAt = this.instructions;
    for (const tap of this.taps.all) tap.interrupt?.(vector);
    this.deliver(() => deliverInterrupt(this, vector));
  }

  /** Interprets one instruction, with its breakpoints and alignment checks. */
  private runWatched(watches: number): boolean {
    const { heap, state } = this;
    this.isPaused = this.taps.pauses();
    if (this.isPaused) return false;
    const breakpoint =
      this.resumeFlag || this.holds(registers.stackShadowAt) ? undefined : instructionBreakpoint(state);
    const refusal = breakpoint ?? undeliveredInterrupt(state);
    if (refusal) return this.raiseBetween(refusal);
    ageMonitor(state);
    countByRing(state);
    if (this.control & Flag.TF) requestTrap(state, Dr6.BS);
    heap.set(engine.watching, watches);
    const fault = this.engines.run(1, "interpreted");
    heap.set(engine.watching, 0);
    this.jumped = fault !== undefined || this.engines.jumped;
    if (fault) this.raise(fault);
    else if (this.trapWaits) this.status = "running";
    return true;
  }

  private raise(fault: Fault): void {
    if (fault !== FREEZE) {
      this.deliver(() => deliverFault(this, fault));
      return;
    }
    this.heap.set(registers.debugTraps, 0);
    disarmMonitor(this.state);
    this.status = "halted";
  }

  /** An exception between instructions counts as one, since its handler's first can raise the next. */
  private raiseBetween(exception: Fault): true {
    const { resumeFlag } = this;
    this.engines.countEvent();
    this.resumeFlag = resumeFlag;
    this.raise(exception);
    return true;
  }

  /** Delivery can meet data breakpoints, but raises no #AC: that of an #AC's own frame would never end. */
  private deliver(delivery: () => readonly Fault[] | undefined): void {
    disarmMonitor(this.state);
    this.heap.set(engine.watching, watchesOf(this.state) & Watch.Breakpoints);
    const { serial } = this.faultLog;
    if (delivery()) this.status = "shutdown";
    this.heap.set(engine.watching, 0);
    for (const tap of this.taps.all) tap.delivered?.(this.faultLog.serial !== serial);
  }
}
