import type { Heap } from "../../wasm/field.ts";
import { counterOf, holdingOf } from "./layout.ts";

/** What the JIT knows of a block that is in some region. */
export interface Holding<Unit> {
  readonly block: number;
  units: readonly Unit[];
  /** The one that the block leads into. */
  owner: Unit | undefined;
  /** Its runs when an optimised one was last linked, or -1 if it is in none. */
  settled: number;
}

/** A map from blocks, whose index lies in the machine's memory: planning spends a quarter of its time in a `Map`. */
export class Holdings<Unit> {
  /** The first is never used. */
  private readonly records: (Holding<Unit> | undefined)[] = [undefined];
  private readonly free: number[] = [];

  constructor(private readonly heap: Heap) {}

  get(held: number): Holding<Unit> | undefined {
    return held ? this.records[this.heap.u32[holdingOf(held) >>> 2]] : undefined;
  }

  add(held: number, unit: Unit): void {
    const known = this.get(held);
    if (known) {
      known.units = [...known.units, unit];
      return;
    }
    const index = this.free.pop() ?? this.records.length;
    this.records[index] = { block: held, units: [unit], owner: undefined, settled: -1 };
    this.heap.u32[holdingOf(held) >>> 2] = index;
    this.heap.u32[counterOf(held) >>> 2] = 0;
  }

  delete(held: number): void {
    const at = holdingOf(held) >>> 2;
    this.records[this.heap.u32[at]] = undefined;
    this.free.push(this.heap.u32[at]);
    this.heap.u32[at] = 0;
  }

  all(): Holding<Unit>[] {
    return this.records.filter((record) => record !== undefined);
  }
}
