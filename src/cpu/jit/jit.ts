/** Decides when to compile, and keeps the compiled regions in step with the code cache. */
import type { PhysicalMemory } from "../../memory/physical.ts";
import type { Heap } from "../../wasm/field.ts";
import type { CodeCache } from "../cache/code-cache.ts";
import { block } from "../cache/layout.ts";
import type { TableSlots } from "../cache/table-slots.ts";
import { registers } from "../layout.ts";
import type { BackgroundCompiler } from "./background.ts";
import { packRegions } from "./batch.ts";
import { counterOf } from "./layout.ts";
import { Optimiser } from "./optimiser.ts";
import { Planner, type Policy, type Sources } from "./planner.ts";
import type { Plan, PlannedNode } from "./region.ts";
import { Targets } from "./targets.ts";
import { type Batch, type Unit, Units } from "./units.ts";

/** Runs in the interpreter before a block is compiled, if another thread has time for it. */
const COMPILE_THRESHOLD = 1000;
/** If not, compiling takes time from the guest, and the block must run this many times as often. */
const RELUCTANCE = 3;
/** The other thread has time while it owes fewer batches than this. */
const BACKLOG = 3;
/** Runs of a compiled block before the optimiser hears of it, and the optimiser's price. */
const OPTIMISE_THRESHOLD = 3000;
const OPTIMISE_PRICE = 1500;
/** Both are this many times as high where the engine optimises every region anyway. */
const LAZY_ENGINE = 4;
/** Runs of an optimised block before the optimiser hears of it again. */
const REPLAN_THRESHOLD = 100_000;
/** A block that ran this many times less than a hot one is left to the interpreter. */
const COLD_RATIO = 150;
const FIRST_SIZE = 300;
/** A module costs as much as a small region, so several share one. */
const BATCH = 48;
/** A batch goes before it is full once its blocks have asked this often, each time after as many runs again. */
const PATIENCE = 16;
/** With a lower threshold than this, nothing waits for a batch to fill. */
const LOWEST_BATCHED = 6;
/** Asking the other thread costs more than hearing of a hot block. */
const HOT_PER_POLL = 8;

export class Jit {
  private readonly heap: Heap;
  private readonly sources: Sources;
  private readonly units: Units;
  private readonly optimiser: Optimiser;
  private filling: Unit[] = [];
  private readonly submitted: Batch[] = [];
  private asked = 0;
  private heard = 0;
  private inBackground = false;
  private readonly threshold: number;
  private readonly reluctantThreshold: number;

  constructor(
    memory: PhysicalMemory,
    private readonly cache: CodeCache,
    slots: TableSlots,
    fixedThreshold: number | undefined,
    private readonly background: BackgroundCompiler | undefined,
  ) {
    const { heap, mmu, linker } = memory;
    this.heap = heap;
    this.threshold = fixedThreshold ?? COMPILE_THRESHOLD;
    this.reluctantThreshold = fixedThreshold ?? COMPILE_THRESHOLD * RELUCTANCE;
    this.sources = { heap, mmu, cache, targets: new Targets(heap) };
    const scale = background?.optimiser ? 1 : LAZY_ENGINE;
    const compiled = fixedThreshold === undefined ? OPTIMISE_THRESHOLD * scale : 2 * fixedThreshold + 2;
    const waits = { interpreted: this.threshold, compiled, optimised: REPLAN_THRESHOLD };
    this.units = new Units(heap, linker, cache, slots, waits);
    const price = fixedThreshold === undefined ? OPTIMISE_PRICE * scale : 0;
    this.optimiser = new Optimiser(this.sources, this.units, (each) => this.isWarm(each), price, background);
  }

  get regionsCompiled(): number {
    return this.units.planned;
  }

  get full(): boolean {
    return this.units.full;
  }

  /** Code that keeps being patched has to run ever longer before it is compiled. */
  blockAdded(added: number): void {
    const patches = Math.min(this.cache.patchCount(this.heap.get(block.host, added)), 6);
    this.heap.set(block.due, this.threshold * 4 ** patches + 1, added);
  }

  blockDropped(dropped: number): void {
    this.sources.targets.forget(dropped);
    this.units.careful.delete(dropped);
    this.units.discardHolders(dropped);
  }

  noteTarget(source: number, distance: number): void {
    this.sources.targets.note(source, distance);
  }

  /** RIP is at the block. */
  blockIsHot(hot: number): void {
    if (this.units.enteredAt(hot)) this.optimiser.consider(hot);
    else this.consider(hot);
    if (!this.inBackground || this.threshold < LOWEST_BATCHED || ++this.heard % HOT_PER_POLL === 0) this.receive();
  }

  /** Links what the other thread has finished. */
  receive(): void {
    this.optimiser.advance((batch) => this.submit(batch));
    while (this.submitted.length > 0) {
      const answer = this.background?.poll();
      if (answer === undefined) return;
      this.units.link(this.submitted.shift() as Batch, answer);
    }
  }

  /** Compiled code keeps giving up at this block's first instruction, where RIP is: let the slow path be a call there. */
  oftenAbandoned(abandoned: number): void {
    const { heap, units } = this;
    const host = heap.get(block.host, abandoned);
    for (const holder of this.cache.blocksOver(host)) {
      const isNew = !units.careful.has(holder);
      units.careful.add(holder);
      const start = heap.getBig(registers.rip) - BigInt(host - heap.get(block.host, holder));
      for (const unit of units.holding(holder)) {
        if (!isNew && unit.abandons === 0) continue;
        if (unit.optimised && unit.run) this.optimiser.abandonedIn(unit, holder, start);
        else units.discard(unit);
      }
    }
  }

  /** Drops the regions that have run least of late. None may be running. */
  evict(): void {
    this.units.evict();
  }

  /** Has the cache drop the blocks that are in no region. */
  sweep(): void {
    this.units.sweep();
  }

  /** Call when the cache and the table's slots are cleared. */
  clear(): void {
    this.units.clear();
  }

  private consider(hot: number): void {
    const runs = this.heap.get(block.runs, hot);
    const hasSpareTime = this.inBackground && this.submitted.length < BACKLOG;
    this.units.postpone(hot, this.threshold);
    if (this.isWaiting(hot)) this.asked++;
    else if (!this.full && (runs > this.reluctantThreshold || hasSpareTime)) this.plan(hot);
    if (this.asked >= PATIENCE || this.filling.length >= BATCH || this.threshold < LOWEST_BATCHED) this.send();
  }

  private isWaiting(held: number): boolean {
    return this.units.holding(held).some(({ plan, optimised }) => plan && !optimised);
  }

  private isWarm(candidate: number): boolean {
    const runs = this.heap.get(block.runs, candidate);
    if (runs * COLD_RATIO <= this.threshold && !this.units.enteredAt(candidate)) return false;
    return runs >= this.threshold * this.cache.patchCount(this.heap.get(block.host, candidate));
  }

  private readonly policy: Policy = {
    maxInstructions: FIRST_SIZE,
    optimised: false,
    classify: (candidate) => {
      if (!this.isWarm(candidate)) return "cold";
      if (this.units.enteredAt(candidate)) return "compiled";
      return this.heap.get(block.runs, candidate) > this.threshold && this.isWaiting(candidate) ? "compiled" : "warm";
    },
  };

  private plan(hot: number): void {
    const plan = new Planner(this.sources, this.policy, hot, this.heap.getBig(registers.rip)).plan();
    if (plan) this.filling.push(this.units.add(plan, false));
  }

  private send(): void {
    const units = this.filling.filter(({ plan }) => plan);
    this.asked = 0;
    this.filling = [];
    if (units.length === 0) return;
    const packing = {
      isCareful: (node: PlannedNode): boolean => this.units.careful.has(node.block),
      profileOf: (node: PlannedNode): number => counterOf(node.block),
    };
    const plans = units.map(({ plan }) => plan as Plan);
    this.submit({ units, words: packRegions(this.heap, plans, () => packing), imported: new Map() });
  }

  private submit(batch: Batch): void {
    this.inBackground = this.background?.submit(batch.words) ?? false;
    if (this.inBackground) this.submitted.push(batch);
    else this.units.link(batch, null);
  }
}
