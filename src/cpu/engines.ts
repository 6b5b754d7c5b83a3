/** Joins the dispatcher to the code cache, the interpreter and the JIT, and runs them for one budget. */
import { Access } from "../memory/layout.ts";
import type { Heap } from "../wasm/field.ts";
import type { WasmFunction } from "../wasm/platform.ts";
import { CodeCache } from "./cache/code-cache.ts";
import { block, DRAFT, EarlyEnd, MAX_STEPS, STEP_BYTES, step } from "./cache/layout.ts";
import { TableSlots } from "./cache/table-slots.ts";
import {
  addBlock,
  blockIsHot,
  dispatch,
  enterMarked,
  leaveMarked,
  noteTarget,
  oftenAbandoned,
  removeBlock,
  Stop,
} from "./dispatcher.ts";
import { Fault, hex, protection } from "./fault.ts";
import { watchAccess } from "./interpreter/access.ts";
import { hostWorks, runHostWork } from "./interpreter/handler-emitter.ts";
import { Handlers } from "./interpreter/handlers.ts";
import { Predecoder } from "./interpreter/predecode.ts";
import { addedToPatchedPage } from "./interpreter/quick-predecode.ts";
import { learnOpcode, learnTemplate, Templates } from "./interpreter/templates.ts";
import type { BackgroundCompiler } from "./jit/background.ts";
import { Jit } from "./jit/jit.ts";
import { engine, Mode, registers, Seg } from "./layout.ts";
import type { Processor } from "./processor.ts";
import { Taps } from "./taps.ts";

declare const performance: { now(): number };

export interface Statistics {
  readonly instructions: number;
  /** How many of them ran as compiled code. */
  readonly compiledInstructions: number;
  readonly regions: number;
  /** In TypeScript, which sees only the unusual blocks and the first instruction of each kind. */
  readonly decodeMs: number;
  readonly compileMs: number;
}

export class Engines {
  readonly taps: Taps;
  readonly cache: CodeCache;
  private readonly heap: Heap;
  private readonly slots: TableSlots;
  private readonly handlers: Handlers;
  private readonly predecoder: Predecoder;
  private readonly templates: Templates;
  private readonly jit: Jit;
  private readonly dispatch: WasmFunction;
  /** The instruction count, between runs. */
  private count = 0;
  private sliceEnd: number | undefined;
  private thrown: { fault: Fault; rip: bigint } | undefined;
  /** The length of the marked block that is being stepped through, or 0. */
  private markedSteps = 0;
  /** How many instructions the latest run began. */
  private begun = 0;
  /** Counted, but never run here. */
  private skipped = 0;
  private decodeMs = 0;
  private compileMs = 0;

  /** `afterHostWork` runs whenever an instruction has called TypeScript. */
  constructor(
    private readonly cpu: Processor,
    compileThreshold: number | undefined,
    background: BackgroundCompiler | undefined,
    private readonly afterHostWork: () => void,
    private readonly onPause: () => void,
  ) {
    const { heap, linker } = cpu.memory;
    this.heap = heap;
    this.cache = new CodeCache(cpu.memory);
    this.slots = new TableSlots(linker);
    this.handlers = new Handlers(linker, this.slots);
    this.taps = new Taps(cpu.state, (pageOffset) => this.cache.removeAt(pageOffset));
    this.predecoder = new Predecoder(heap, this.cache, this.handlers, this.taps);
    this.templates = new Templates(heap, this.handlers, this.slots);
    this.jit = new Jit(cpu.memory, this.cache, this.slots, compileThreshold, background);
    // Every block starts as a copy of the draft, so the JIT need hear of none that is like any other.
    this.jit.blockAdded(DRAFT);
    this.cache.onDrop = (dropped) => {
      this.jit.blockDropped(dropped);
      heap.set(engine.endStep, Math.min(heap.get(engine.endStep), EarlyEnd.AtNextInstruction));
    };
    linker.provide(runHostWork, (id: number, first: number, second: number) => this.runHostWork(id, first, second));
    linker.provide(watchAccess, (at: bigint, bytes: number, access: Access) => this.watchAccess(at, bytes, access));
    linker.provide(addBlock, (host: number, secondPage: number) => this.addBlock(host >>> 0, secondPage >>> 0));
    linker.provide(addedToPatchedPage, (added: number) => this.jit.blockAdded(added));
    linker.provide(learnOpcode, (index: number) => this.templates.learnOpcode(index));
    linker.provide(learnTemplate, (host: number, free: number) => this.learnTemplate(host >>> 0, free));
    linker.provide(removeBlock, (stale: number) => this.cache.remove(stale));
    linker.provide(noteTarget, (source: number, distance: number) => this.jit.noteTarget(source, distance));
    linker.provide(oftenAbandoned, (abandoned: number) => this.jit.oftenAbandoned(abandoned));
    linker.provide(enterMarked, (entered: number) => this.enterMarked(entered));
    linker.provide(leaveMarked, (begun: number) => this.taps.leave(begun));
    linker.provide(blockIsHot, (hot: number) => {
      const start = performance.now();
      this.jit.blockIsHot(hot);
      this.compileMs += performance.now() - start;
    });
    this.dispatch = linker.get(dispatch);
  }

  /** How many instructions have run, not counting one that is running. */
  get instructions(): number {
    if (this.sliceEnd === undefined) return this.count;
    const { heap } = this;
    const inBlock = (heap.get(engine.currentStep) - heap.get(engine.firstStep)) / STEP_BYTES;
    return this.sliceEnd - heap.get(engine.budget) + inBlock;
  }

  get running(): boolean {
    return this.sliceEnd !== undefined;
  }

  get instructionIp(): bigint {
    if (this.sliceEnd === undefined) return this.cpu.state.rip;
    return this.ipInBlock(this.heap.get(step.start, this.heap.get(engine.currentStep)));
  }

  /** After a run within one block: whether its last instruction led anywhere but to the one behind it. */
  get jumped(): boolean {
    if (this.begun === 0) return false;
    const last = this.heap.get(engine.firstStep) + (this.begun - 1) * STEP_BYTES;
    return this.cpu.state.rip !== this.ipInBlock(this.heap.get(step.next, last));
  }

  /** Between runs. */
  setInstructions(count: number): void {
    this.skipped += count - this.count;
    this.count = count;
  }

  statistics(): Statistics {
    const { decodeMs, compileMs, jit } = this;
    const count = this.count - this.skipped;
    return {
      instructions: count,
      compiledInstructions: count - Number(this.heap.getBig(engine.interpreted)),
      regions: jit.regionsCompiled,
      decodeMs,
      compileMs,
    };
  }

  /** Runs until the budget is spent, `stop` is called, or an instruction faults; then RIP is at that instruction. */
  run(budget: number, how: "compiled" | "interpreted" | "one block"): Fault | undefined {
    const { heap } = this;
    if (this.jit.full) this.jit.evict();
    this.jit.receive();
    const sliceEnd = this.count + budget;
    this.sliceEnd = sliceEnd;
    heap.set(engine.sliceEnd, sliceEnd);
    heap.set(engine.budget, budget);
    heap.set(engine.stop, Number(how === "one block"));
    heap.set(engine.useCompiled, Number(how === "compiled"));
    const stop: Stop = this.dispatch();
    this.count = sliceEnd - heap.get(engine.budget);
    this.begun = budget - heap.get(engine.budget);
    this.sliceEnd = undefined;
    if (stop === Stop.Done) return undefined;
    return stop === Stop.Marked
      ? this.stepThrough(Math.min(this.markedSteps, sliceEnd - this.count))
      : this.takeFault(stop);
  }

  /** Counts an event between runs as an instruction, so that a chain of events spends the budget too. */
  countEvent(): void {
    this.count++;
    this.heap.setBig(engine.interpreted, this.heap.getBig(engine.interpreted) + 1n);
  }

  /** Ends the run after the instruction that is running. */
  stop(): void {
    this.heap.set(engine.stop, 1);
    this.heap.set(engine.endStep, Math.min(this.heap.get(engine.endStep), EarlyEnd.AtNextInstruction));
  }

  private enterMarked(entered: number): number {
    if (!this.taps.enter(entered) || this.markedSteps > 0) return 0;
    this.markedSteps = this.heap.get(block.steps, entered);
    return 1;
  }

  /** Ends where the whole block would have, since the idle probe counts blocks. */
  private stepThrough(steps: number): Fault | undefined {
    const { heap, taps } = this;
    let fault: Fault | undefined;
    for (let done = 0; done < steps; done++) {
      if (taps.pauses()) {
        this.onPause();
        break;
      }
      for (const tap of taps.all) tap.before?.();
      const { rip } = this.cpu.state;
      fault = this.run(1, "interpreted");
      for (const tap of taps.all) tap.after?.();
      const next = rip + BigInt(heap.get(step.next, heap.get(engine.firstStep)));
      const endsEarly = heap.get(engine.stop) || heap.get(engine.endStep) <= EarlyEnd.AtNextInstruction;
      if (fault || endsEarly || this.cpu.state.rip !== next) break;
    }
    this.markedSteps = 0;
    return fault;
  }

  private takeFault(stop: Stop): Fault {
    const { heap, thrown } = this;
    const { state, linear } = this.cpu;
    if (stop === Stop.BeyondLimit) {
      const limit = hex(state.segments[Seg.CS].limit);
      return protection(0, `the instruction at ${hex(state.rip)} reaches beyond CS's limit of ${limit}`);
    }
    if (thrown) {
      this.thrown = undefined;
      if (thrown.fault.inNewTask) state.rip = thrown.rip;
      return thrown.fault;
    }
    const segment: Seg = heap.get(engine.accessSegment);
    const refused = heap.get(engine.segmentRefused);
    if (!refused) return linear.pagingFault(segment);
    heap.set(engine.segmentRefused, 0);
    return linear.segmentFault(segment, BigInt(heap.get(engine.refusedOffset)), refused !== Access.Read);
  }

  private ipInBlock(offset: number): bigint {
    const ip = this.heap.getBig(engine.blockIp) + BigInt(offset);
    return this.heap.get(registers.mode) & Mode.Code64 ? ip : BigInt.asUintN(32, ip);
  }

  private runHostWork(id: number, first: number, second: number): number {
    const { heap, cpu } = this;
    const { work, narrow } = hostWorks[id];
    try {
      const result = work(cpu, first >>> 0, second >>> 0);
      if (typeof result === "bigint") heap.setBig(engine.hostResult, result);
      else if (result !== undefined) heap.set(engine.hostResult, result);
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      this.thrown = { fault: error, rip: cpu.state.rip };
      return 1;
    }
    heap.set(engine.endStep, EarlyEnd.AtRip);
    if (!narrow) this.afterHostWork();
    return 0;
  }

  private watchAccess(address: bigint, bytes: number, access: Access): number {
    try {
      this.cpu.linear.watch(BigInt.asUintN(64, address), bytes, access !== Access.Read);
      return 0;
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      this.thrown = { fault: error, rip: this.cpu.state.rip };
      return 1;
    }
  }

  private addBlock(host: number, secondPage: number): number {
    const start = performance.now();
    if (!this.cache.findRoom() || this.slots.room < MAX_STEPS) this.makeRoom();
    const added = this.predecoder.add(host, this.heap.get(registers.mode), secondPage);
    if (added) this.jit.blockAdded(added);
    this.decodeMs += performance.now() - start;
    return added;
  }

  private learnTemplate(host: number, free: number): number {
    const start = performance.now();
    const learnt = this.templates.learn(host, free);
    this.decodeMs += performance.now() - start;
    return Number(learnt);
  }

  /** Most blocks have run only a few times, and are quick to decode again. If that is not enough, all starts afresh. */
  private makeRoom(): void {
    this.jit.sweep();
    if (this.cache.crowded) {
      this.jit.evict();
      this.jit.sweep();
    }
    if (!this.cache.crowded && this.slots.room >= MAX_STEPS) return;
    this.cache.keepOnly(() => false);
    for (const part of [this.slots, this.handlers, this.templates, this.jit]) part.clear();
  }
}
