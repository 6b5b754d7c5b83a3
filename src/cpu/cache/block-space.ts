import type { Heap } from "../../wasm/field.ts";
import {
  BLOCKS,
  BLOCKS_END,
  block,
  FREE_LISTS,
  gap,
  HEADER_BYTES,
  LARGEST_BLOCK_BYTES,
  MAX_STEPS,
  STEP_BYTES,
} from "./layout.ts";

interface Gap {
  readonly start: number;
  readonly end: number;
}

/** Keeps the free memory of the code cache, from which `fileDraft` takes. */
export class BlockSpace {
  /** Those that come after `gap`, the last first. Each can hold any block. */
  private gaps: Gap[] = [];

  constructor(private readonly heap: Heap) {
    this.keepOnly([]);
  }

  /** The share of the space that no block has used since `keepOnly`. */
  get freeShare(): number {
    return this.gaps.reduce((sum, { start, end }) => sum + end - start, this.leftInGap) / (BLOCKS_END - BLOCKS);
  }

  /** Goes on to the next gap if another block might not fit. Gives false if there is none. */
  findRoom(): boolean {
    if (this.leftInGap < LARGEST_BLOCK_BYTES) this.openNextGap();
    return this.leftInGap > 0;
  }

  /** A block that was given back is reused whole, so a stale guess at it still finds a header there. */
  release(released: number): void {
    const { heap } = this;
    const list = FREE_LISTS / 4 + heap.get(block.steps, released);
    heap.set(block.next, heap.u32[list], released);
    heap.u32[list] = released;
  }

  /** Frees all the rest. Nothing may still point into it. */
  keepOnly(kept: readonly number[]): void {
    const { heap } = this;
    heap.u32.fill(0, FREE_LISTS / 4, FREE_LISTS / 4 + MAX_STEPS + 1);
    this.gaps = [];
    let end = BLOCKS_END;
    const addGap = (start: number): void => {
      if (end - start >= LARGEST_BLOCK_BYTES) this.gaps.push({ start, end });
    };
    for (const each of Uint32Array.from(kept).sort().reverse()) {
      addGap(each + HEADER_BYTES + heap.get(block.steps, each) * STEP_BYTES);
      end = each;
    }
    addGap(BLOCKS);
    this.openNextGap();
  }

  private get leftInGap(): number {
    return this.heap.get(gap.end) - this.heap.get(gap.start);
  }

  private openNextGap(): void {
    const { start, end } = this.gaps.pop() ?? { start: 0, end: 0 };
    this.heap.set(gap.start, start);
    this.heap.set(gap.end, end);
  }
}
