/** Which regions hold which blocks, from when one is planned until it is dropped. */
import type { Heap } from "../../wasm/field.ts";
import type { Linker } from "../../wasm/linker.ts";
import type { WasmFunction } from "../../wasm/platform.ts";
import type { CodeCache } from "../cache/code-cache.ts";
import { block } from "../cache/layout.ts";
import type { TableSlots } from "../cache/table-slots.ts";
import { type CompiledBatch, compileBatch, importName } from "./batch.ts";
import { type Holding, Holdings } from "./holdings.ts";
import { counterOf, serialAt } from "./layout.ts";
import type { Plan } from "./region.ts";
import { MAX_CODE_BYTES, Residents } from "./residents.ts";

/** Table slots that regions leave to the batches under way, and to the interpreter. */
const SPARE_SLOTS = 200;
const NONE: readonly Unit[] = [];

export interface Unit {
  /** Until it is linked or discarded. */
  plan: Plan | undefined;
  /** An optimised one takes over the entries of other units. */
  readonly optimised: boolean;
  /** In instructions. */
  readonly size: number;
  /** The first is at its anchor. */
  readonly blocks: readonly number[];
  /** For an optimised one, the offset of each of those from the anchor. */
  readonly offsets: readonly number[];
  /** How often it was found abandoning blocks that have become careful since it was packed. */
  abandons: number;
  /** What goes when it is linked. */
  replaces: Unit | undefined;
  /** The blocks that lead to it. */
  readonly entries: Set<number>;
  /** Whether other units call it directly, so that it is of use without entries. */
  isCalled: boolean;
  slot: number;
  serial: number;
  run: WasmFunction | undefined;
}

export interface Batch {
  readonly units: readonly Unit[];
  readonly words: Int32Array;
  /** The units of other modules that it calls, and their functions. */
  readonly imported: ReadonlyMap<Unit, WasmFunction>;
}

/** After how many more runs the JIT wants to hear of a block again. */
export interface Waits {
  readonly interpreted: number;
  readonly compiled: number;
  readonly optimised: number;
}

export class Units {
  planned = 0;
  /** Blocks whose accesses often miss the fast path. */
  readonly careful = new Set<number>();
  private readonly holdings: Holdings<Unit>;
  private readonly residents = new Residents<Unit>();

  constructor(
    private readonly heap: Heap,
    private readonly linker: Linker,
    private readonly cache: CodeCache,
    private readonly slots: TableSlots,
    private readonly waits: Waits,
  ) {
    this.holdings = new Holdings(heap);
  }

  get full(): boolean {
    return this.residents.bytes > MAX_CODE_BYTES || this.slots.room < SPARE_SLOTS;
  }

  holding(held: number): readonly Unit[] {
    return this.holdings.get(held)?.units ?? NONE;
  }

  enteredAt(entry: number): Unit | undefined {
    return this.holdings.get(entry)?.owner;
  }

  isOptimised(held: number): boolean {
    return (this.holdings.get(held)?.settled ?? -1) >= 0;
  }

  /** How often a block has been interpreted, run in a draft or looked up, since it was optimised. */
  slowRuns(counted: number): number {
    const holding = this.holdings.get(counted);
    if (!holding) return this.heap.get(block.runs, counted);
    return Math.max(0, this.allRuns(counted) - Math.max(0, holding.settled));
  }

  private allRuns(counted: number): number {
    return this.heap.get(block.runs, counted) + this.heap.u32[counterOf(counted) >>> 2];
  }

  private recordOf(held: number): Holding<Unit> {
    return this.holdings.get(held) as Holding<Unit>;
  }

  /** An optimised unit has its slot at once, since its code names it. So there must be room. */
  add(plan: Plan, optimised: boolean): Unit {
    // A block is in the region twice if its page is mapped twice.
    const offsets = new Map<number, number>();
    for (const node of plan.nodes) if (!offsets.has(node.block)) offsets.set(node.block, node.offset);
    const blocks = [...offsets.keys()];
    const unit: Unit = {
      plan,
      optimised,
      size: plan.size,
      blocks,
      offsets: optimised ? [...offsets.values()] : [],
      abandons: 0,
      replaces: undefined,
      entries: new Set(),
      isCalled: false,
      slot: optimised ? this.slots.take(null) : 0,
      serial: (this.planned++ % 0x7fffffff) + 1,
      run: undefined,
    };
    for (const held of blocks) this.holdings.add(held, unit);
    return unit;
  }

  /** Compiles the batch here if it has no answer that can be used. */
  link(batch: Batch, answer: CompiledBatch | null): void {
    const wanted = batch.units.filter(({ plan }) => plan);
    if (wanted.length === 0) return;
    const given = new Map(Array.from(batch.imported.values(), (run, index) => [importName(index), run]));
    const compiled = answer && this.linker.prepareFor(answer, given) ? answer : compileBatch(batch.words);
    const functions = this.linker.instantiate(compiled, given) as WasmFunction[];
    this.residents.add(wanted, compiled.bytes, [...batch.imported.keys()]);
    for (const [index, unit] of batch.units.entries()) this.install(unit, functions[index], compiled.selectors[index]);
  }

  discardHolders(held: number): void {
    for (const unit of this.holding(held)) this.discard(unit);
  }

  /** Drops the regions that have run least of late. None may be running. */
  evict(): void {
    const runsOf = ({ entries }: Unit): number =>
      [...entries].reduce((sum, entry) => sum + this.heap.get(block.runs, entry), 0);
    for (const unit of this.residents.leastUsed(runsOf)) this.discard(unit);
  }

  /** Has the cache drop the blocks that are in no region. */
  sweep(): void {
    const isHeld = (candidate: number): boolean => this.holdings.get(candidate) !== undefined;
    this.cache.keepOnly(isHeld);
    for (const key of this.careful) if (!isHeld(key)) this.careful.delete(key);
  }

  /** Call when the cache and the table's slots are cleared. */
  clear(): void {
    for (const { block: held, units } of this.holdings.all()) {
      for (const unit of units) Object.assign(unit, { plan: undefined, replaces: undefined });
      this.holdings.delete(held);
    }
    this.careful.clear();
    this.residents.clear();
  }

  private install(unit: Unit, run: WasmFunction, selectors: readonly number[]): void {
    const { heap } = this;
    const { plan, optimised } = unit;
    if (!plan) return;
    unit.plan = undefined;
    if (optimised) {
      unit.run = run;
      this.linker.table.set(unit.slot, run);
      heap.u32[serialAt(unit.slot) / 4] = unit.serial;
      for (const held of unit.blocks) this.recordOf(held).settled = this.allRuns(held);
    }
    for (const [index, node] of optimised || this.slots.room > 0 ? plan.nodes.entries() : []) {
      const old = this.enteredAt(node.block);
      if (selectors[index] === 0 || old === unit || (old && !optimised)) continue;
      old?.entries.delete(node.block);
      if (old) this.discardIfUnused(old);
      unit.slot ||= this.slots.take(run);
      unit.entries.add(node.block);
      this.recordOf(node.block).owner = unit;
      this.cache.setRegion(node.block, unit.slot, selectors[index], node.offset);
      this.postpone(node.block, optimised ? this.waits.optimised : this.waits.compiled);
    }
    if (unit.replaces) this.discard(unit.replaces);
    unit.replaces = undefined;
    this.discardIfUnused(unit);
  }

  /** The JIT is to hear of the block after this many more runs. */
  postpone(counted: number, runs: number): void {
    this.heap.set(block.due, Math.min(this.heap.get(block.runs, counted) + runs, 0xffffffff), counted);
  }

  private discardIfUnused(unit: Unit): void {
    if (unit.entries.size === 0 && !unit.isCalled) this.discard(unit);
  }

  discard(unit: Unit): void {
    for (const entry of unit.entries) {
      this.recordOf(entry).owner = undefined;
      this.cache.setRegion(entry, 0);
      this.postpone(entry, this.waits.interpreted + 1);
    }
    unit.entries.clear();
    for (const held of unit.blocks) {
      const holding = this.holdings.get(held);
      if (!holding?.units.includes(unit)) continue;
      holding.units = holding.units.filter((other) => other !== unit);
      if (holding.units.length === 0) this.holdings.delete(held);
      else if (!holding.units.some(({ run }) => run)) holding.settled = -1;
    }
    unit.plan = undefined;
    unit.run = undefined;
    unit.replaces = undefined;
    this.residents.delete(unit);
    if (!unit.slot) return;
    this.heap.u32[serialAt(unit.slot) / 4] = 0;
    this.slots.release(unit.slot);
    unit.slot = 0;
  }
}
