import { PAGE_BYTES, WATCH_RECORD_COUNT } from "../../memory/layout.ts";
import type { PhysicalMemory } from "../../memory/physical.ts";
import type { Heap } from "../../wasm/field.ts";
import { BlockSpace } from "./block-space.ts";
import { fileDraft } from "./filing.ts";
import {
  BUCKET_SHIFT,
  BUCKETS,
  block,
  codePage,
  MAX_BLOCK_BYTES,
  SHORTCUT_ADDRESS_BITS,
  SHORTCUT_BITS,
  SHORTCUT_BYTES,
  SHORTCUT_MULTIPLIER,
  SHORTCUTS,
} from "./layout.ts";

/** After this many hits in a row the page is being reused, not patched. */
const HITS_TO_DROP_PAGE = 4;
const LEAST_FREE_SHARE = 1 / 8;

export const pageOf = (host: number): number => host - (host % PAGE_BYTES);

/** Keeps decoded blocks by physical address and mode, and drops those whose bytes are written. A block is its address. */
export class CodeCache {
  /** Told of each block that a write removes. */
  onDrop: (dropped: number) => void = () => {};
  /** Told before each write to a page that `watchData` named. */
  onDataWrite: (host: number, length: number) => void = () => {};
  private readonly heap: Heap;
  private readonly dataPages = new Set<number>();
  /** By page: the blocks that run on into it from another. */
  private readonly crossing = new Map<number, readonly number[]>();
  /** By page: how often the block at each host address was overwritten. */
  private readonly patches = new Map<number, Map<number, number>>();
  private readonly space: BlockSpace;

  constructor(private readonly memory: PhysicalMemory) {
    this.heap = memory.heap;
    this.space = new BlockSpace(memory.heap);
    memory.codeWatch.onWrite = (host, length) => this.overwrite(host, length);
  }

  /** Gets ready for another block. Gives false if that might not fit. */
  findRoom(): boolean {
    return this.space.findRoom() && this.memory.codeWatch.room >= 2;
  }

  /** After `keepOnly`: whether it would be full again so soon that it is better emptied. */
  get crowded(): boolean {
    return (
      this.space.freeShare < LEAST_FREE_SHARE || this.memory.codeWatch.room < LEAST_FREE_SHARE * WATCH_RECORD_COUNT
    );
  }

  /** Gives 0 if there is none. */
  find(host: number, mode: number): number {
    const { heap } = this;
    const record = this.memory.codeWatch.recordOf(host);
    let found = record && heap.u32[bucketOf(record, host)];
    while (found && (heap.get(block.host, found) !== host || heap.get(block.mode, found) !== mode)) {
      found = heap.get(block.next, found);
    }
    return found;
  }

  /** Adds a copy of the block at `DRAFT`, after `findRoom`. */
  addDraft(): number {
    const { heap, memory } = this;
    const added = memory.linker.get(fileDraft)();
    const secondPage = heap.get(block.secondPage, added);
    if (!secondPage) return added;
    if (secondPage !== pageOf(heap.get(block.host, added))) {
      this.crossing.set(secondPage, [...(this.crossing.get(secondPage) ?? []), added]);
    }
    this.watch(added, secondPage);
    heap.set(codePage.hits, 0, memory.codeWatch.recordOf(secondPage));
    return added;
  }

  /** Makes a block lead into a compiled region, or for slot 0 into none. */
  setRegion(entered: number, slot: number, entry = 0, anchorOffset = 0): void {
    const { heap } = this;
    if (heap.get(block.region, entered)) this.dropShortcuts(heap.get(block.host, entered));
    heap.set(block.region, slot, entered);
    heap.set(block.entry, entry, entered);
    heap.set(block.anchorOffset, anchorOffset, entered);
  }

  /** The blocks that hold any of these bytes, which lie within one page. */
  blocksOver(host: number, length = 1): number[] {
    const address = pageOf(host);
    const overlaps = (start: number, bytes: number): boolean => start < host + length && host < start + bytes;
    const near = this.startingIn(Math.max(address, host - MAX_BLOCK_BYTES), host + length - 1);
    return near.concat(this.crossing.get(address) ?? []).filter((each) => this.someRange(each, overlaps));
  }

  /** Removes the blocks that hold the byte at this offset of any page, or else all. */
  removeAt(pageOffset: number | undefined): void {
    for (const address of this.memory.codeWatch.pages()) {
      const found = pageOffset === undefined ? this.blocksIn(address) : this.blocksOver(address + pageOffset);
      for (const each of found) this.remove(each);
    }
  }

  /** How often the code at this address was overwritten while the rest of its page stayed. */
  patchCount(host: number): number {
    return this.patches.get(pageOf(host))?.get(host) ?? 0;
  }

  remove(removed: number): void {
    const { heap } = this;
    this.unlist(removed);
    this.onDrop(removed);
    heap.set(block.host, 0, removed);
    // The running block may be this one. Its steps stay readable, as nothing is added while a block runs.
    this.space.release(removed);
  }

  /** Lends the watch on code bytes to a tool, for a whole page. */
  watchData(address: number): void {
    this.dataPages.add(address);
    this.memory.codeWatch.watch(address, PAGE_BYTES);
  }

  releaseData(address: number): void {
    this.dataPages.delete(address);
    this.rewatch(address);
  }

  /** Removes all other blocks, and tells nobody. No block may be running. */
  keepOnly(isKept: (candidate: number) => boolean): void {
    const { heap } = this;
    heap.u8.fill(0, SHORTCUTS, SHORTCUTS + (SHORTCUT_BYTES << SHORTCUT_BITS));
    const pages = this.memory.codeWatch.pages();
    const kept: number[] = [];
    for (const address of pages) {
      for (const each of this.startingIn(address, address + PAGE_BYTES - 1)) {
        if (isKept(each)) kept.push(each);
        else this.unlist(each);
      }
    }
    for (const address of pages) this.rewatch(address);
    for (const each of kept) for (const guess of block.successors) heap.set(guess, 0, each);
    this.space.keepOnly(kept);
  }

  /** The blocks in the buckets from that of one address to that of another in its page. */
  private startingIn(first: number, last: number): number[] {
    const { heap } = this;
    const record = this.memory.codeWatch.recordOf(first);
    const found: number[] = [];
    if (!record || heap.get(codePage.blocks, record) === 0) return found;
    for (let bucket = bucketOf(record, first), end = bucketOf(record, last); bucket <= end; bucket++) {
      for (let each = heap.u32[bucket]; each; each = heap.get(block.next, each)) found.push(each);
    }
    return found;
  }

  private blocksIn(address: number): number[] {
    return this.startingIn(address, address + PAGE_BYTES - 1).concat(this.crossing.get(address) ?? []);
  }

  private unlist(removed: number): void {
    const { heap } = this;
    const host = heap.get(block.host, removed);
    const record = this.memory.codeWatch.recordOf(host);
    let link = bucketOf(record, host);
    while (heap.u32[link] !== removed) link = (heap.u32[link] + block.next.at) / 4;
    heap.u32[link] = heap.get(block.next, removed);
    heap.set(codePage.blocks, heap.get(codePage.blocks, record) - 1, record);
    const secondPage = heap.get(block.secondPage, removed);
    if (!secondPage) return;
    const others = this.crossing.get(secondPage)?.filter((each) => each !== removed) ?? [];
    if (others.length > 0) this.crossing.set(secondPage, others);
    else this.crossing.delete(secondPage);
  }

  private dropShortcuts(host: number): void {
    const { heap } = this;
    for (let linear = host % PAGE_BYTES; linear < 1 << SHORTCUT_ADDRESS_BITS; linear += PAGE_BYTES) {
      const at = SHORTCUTS + (Math.imul(linear, SHORTCUT_MULTIPLIER) >>> (32 - SHORTCUT_BITS)) * SHORTCUT_BYTES;
      if (heap.get(block.host, at) === host) heap.set(block.host, 0, at);
    }
  }

  private watch(watched: number, address: number): void {
    this.someRange(watched, (start, length) => {
      if (pageOf(start) === address) this.memory.codeWatch.watch(start, length);
      return false;
    });
  }

  /** Tests the one or two ranges of host addresses that hold a block's bytes. */
  private someRange(tested: number, test: (start: number, length: number) => boolean): boolean {
    const host = this.heap.get(block.host, tested);
    const bytes = this.heap.get(block.bytes, tested);
    const first = Math.min(bytes, PAGE_BYTES - (host % PAGE_BYTES));
    return test(host, first) || (first < bytes && test(this.heap.get(block.secondPage, tested), bytes - first));
  }

  private overwrite(host: number, length: number): void {
    const { heap } = this;
    const address = pageOf(host);
    if (this.dataPages.has(address)) this.onDataWrite(host, length);
    const record = this.memory.codeWatch.recordOf(host);
    if (!record) return;
    const hits = heap.get(codePage.hits, record) + 1;
    heap.set(codePage.hits, hits, record);
    const dropped = hits >= HITS_TO_DROP_PAGE ? this.blocksIn(address) : this.blocksOver(host, length);
    const starts = dropped.map((each) => heap.get(block.host, each));
    for (const each of dropped) this.remove(each);
    if (!this.rewatch(address)) return;
    const patches = this.patches.get(address) ?? new Map<number, number>();
    for (const start of starts) patches.set(start, (patches.get(start) ?? 0) + 1);
    this.patches.set(address, patches);
    heap.set(codePage.patched, 1, record);
  }

  /** Leaves the bytes of a page's blocks watched, and no others. Gives false if it has none. */
  private rewatch(address: number): boolean {
    const { codeWatch } = this.memory;
    const blocks = this.blocksIn(address);
    if (blocks.length === 0) this.patches.delete(address);
    if (!this.dataPages.has(address)) {
      if (blocks.length === 0) codeWatch.releasePage(address);
      else codeWatch.clearPage(address);
      for (const kept of blocks) this.watch(kept, address);
    }
    return blocks.length > 0;
  }
}

/** As an index of words. */
function bucketOf(record: number, host: number): number {
  return (record + BUCKETS) / 4 + ((host % PAGE_BYTES) >> BUCKET_SHIFT);
}
