import type { Code } from "../../wasm/code.ts";
import type { Heap } from "../../wasm/field.ts";
import type { Int } from "../../wasm/value.ts";
import { block } from "../cache/layout.ts";
import { MISS_BITS, MISS_BYTES, MISSES } from "./layout.ts";

const MAX_TARGETS = 256;
const MAX_SOURCES = 30_000;

/** Has compiled code note a target that it did not guess. `source` is the host address behind the instruction. */
export function noteMiss(code: Code, source: number, distance: Int): void {
  const pinned = code.pin(distance.toI32());
  const at = pinned
    .add(source)
    .mul(0x9e3779b1)
    .shr(32 - MISS_BITS)
    .mul(MISS_BYTES);
  code.store(64, at, pinned.toI64().shl(32).or(source), MISSES);
}

/** Where indirect jumps and calls have gone. These are only guesses, so they may be stale or incomplete. */
export class Targets {
  /** By the host address behind the instruction. */
  private readonly seen = new Map<number, Map<number, number>>();

  constructor(private readonly heap: Heap) {}

  /** How often a block's last instruction went each distance from the block's end. */
  of(source: number): ReadonlyMap<number, number> | undefined {
    return this.seen.get(this.endOf(source));
  }

  /** `distance` is from the start of the block. */
  note(source: number, distance: number): void {
    this.count(this.endOf(source), (distance - this.heap.get(block.bytes, source)) | 0);
  }

  /** Takes in what `noteMiss` has left. */
  collect(): void {
    const { u32 } = this.heap;
    for (let at = MISSES / 4; at < (MISSES + (MISS_BYTES << MISS_BITS)) / 4; at += 2) {
      if (u32[at] !== 0) this.count(u32[at], u32[at + 1] | 0);
      u32[at] = 0;
    }
  }

  forget(source: number): void {
    if (this.heap.get(block.indirect, source)) this.seen.delete(this.endOf(source));
  }

  private endOf(source: number): number {
    return this.heap.get(block.host, source) + this.heap.get(block.bytes, source);
  }

  private count(end: number, distance: number): void {
    let counts = this.seen.get(end);
    if (!counts) {
      if (this.seen.size === MAX_SOURCES) this.seen.clear();
      counts = new Map();
      this.seen.set(end, counts);
    }
    if (counts.size < MAX_TARGETS || counts.has(distance)) counts.set(distance, (counts.get(distance) ?? 0) + 1);
  }
}
