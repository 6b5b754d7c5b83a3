import type { Heap } from "../wasm/field.ts";
import type { Linker } from "../wasm/linker.ts";
import {
  FETCHER_BYTES,
  PAGE_BYTES,
  PagingMode,
  paging,
  TLB,
  TLB_ENTRIES,
  TLB_ENTRY_BYTES,
  TLB_TABLE_BYTES,
  TLB_TABLES,
  tlbEntry,
} from "./layout.ts";
import {
  closeWriteTags,
  FIRST_ENTRY_CLOSED,
  fetcherAt,
  fetchTable,
  flushTlb,
  invalidatePage,
  refillEntry,
} from "./tlb.ts";
import { CHECKED_ENTRIES, checkEntry, lookUp, translateInPlace } from "./translate.ts";

/** Given an access and the TLB entry that serves it. It may refuse only one that is `IN_PLACE_ONLY`. */
type EntryCheck = (linear: bigint, access: number, entry: number) => boolean;

/** The controls of address translation, as TypeScript works them. */
export class Mmu {
  private check: EntryCheck | undefined;

  constructor(
    private readonly heap: Heap,
    private readonly linker: Linker,
  ) {
    heap.set(paging.frameMask, -1);
    linker.provide(checkEntry, (linear: bigint, access: number, entry: number) =>
      Number(this.check?.(BigInt.asUintN(64, linear), access, entry)),
    );
    for (let table = 0; table < TLB_TABLES; table++) {
      heap.set(tlbEntry.readTag, FIRST_ENTRY_CLOSED, TLB + table * TLB_TABLE_BYTES);
      heap.set(tlbEntry.writeTag, FIRST_ENTRY_CLOSED, TLB + table * TLB_TABLE_BYTES);
    }
  }

  /** `guestOptions` is a set of `PagingOption`s. A change flushes the whole TLB. */
  configure(mode: PagingMode, guestOptions: number): void {
    const options = guestOptions | (this.check && mode !== PagingMode.Off ? CHECKED_ENTRIES : 0);
    if (this.heap.get(paging.mode) === mode && this.heap.get(paging.options) === options) return;
    this.heap.set(paging.mode, mode);
    this.heap.set(paging.options, options);
    this.flush(true);
  }

  /** A load of CR3, which flushes all but global pages. PAE paging walks from the four `pointers` given here. */
  setRoot(root: bigint, pointers: readonly bigint[] = []): void {
    this.heap.setBig(paging.root, root);
    for (let i = 0; i < pointers.length; i++) this.heap.setBig(paging.pointers[i], pointers[i]);
    this.flush(false);
  }

  setA20(enabled: boolean): void {
    const mask = (enabled ? -1 : ~0x100) >>> 0;
    if (this.heap.get(paging.frameMask) === mask) return;
    this.heap.set(paging.frameMask, mask);
    this.flush(true);
  }

  flush(globalToo: boolean): void {
    this.linker.get(flushTlb)(Number(globalToo));
  }

  invalidate(linear: bigint): void {
    this.linker.get(invalidatePage)(linear);
  }

  /** Undefined if the page tables refuse the access, a set of `Access` bits. */
  physicalAddress(linear: bigint, access: number): number | undefined {
    const entry = this.linker.get(lookUp)(linear, access);
    if (entry === 0) return undefined;
    return this.heap.get(tlbEntry.frame, entry) * PAGE_BYTES + Number(BigInt.asUintN(12, linear));
  }

  /** The host address of plain memory within one page that is open to this access, or else 0. */
  inPlace(linear: bigint, bytes: number, access: number): number {
    return this.linker.get(translateInPlace)(linear, bytes, access) >>> 0;
  }

  /** The host address of code, if the TLB has it, else 0. It fills nothing, since the guest can notice a fill. */
  peekFetch(linear: bigint, user: boolean): number {
    const low = Number(BigInt.asUintN(32, linear));
    const entry = fetchTable(user) + ((low >>> 12) % TLB_ENTRIES) * TLB_ENTRY_BYTES;
    const present = this.heap.getBig(tlbEntry.readTag, entry) >> 12n === linear >> 12n;
    return present ? (this.heap.get(tlbEntry.bias, entry) + low) >>> 0 : 0;
  }

  /** Puts back an entry that the guest could observe. `page` holds its linear address and `TlbFlag`s. */
  fill(table: number, page: bigint, frame: number): void {
    this.linker.get(refillEntry)(TLB + table * TLB_TABLE_BYTES, page, frame);
  }

  /** Has each access that misses the fast path checked, from when paging is next turned on. */
  checkEntries(check: EntryCheck): void {
    this.check = check;
  }

  /** Sends the next access through a TLB entry, or only the next write, down the slow path. */
  closeEntry(entry: number, writesOnly: boolean): void {
    const closed = (entry - TLB) % TLB_TABLE_BYTES === 0 ? FIRST_ENTRY_CLOSED : 0;
    this.heap.set(tlbEntry.writeTag, closed, entry);
    if (writesOnly) return;
    if (entry >= fetchTable(false)) {
      const hostPage = (this.heap.get(tlbEntry.readTag, entry) + this.heap.get(tlbEntry.bias, entry)) >>> 0;
      this.heap.u64[fetcherAt(hostPage, entry >= fetchTable(true)) / FETCHER_BYTES] = 0n;
    }
    this.heap.set(tlbEntry.readTag, closed, entry);
  }

  /** Sends the next write to every page down the slow path. */
  closeWrites(): void {
    this.linker.get(closeWriteTags)(0);
  }
}
