/** The TLB's generated code: the probe that fast paths inline, fills and flushes. */
import type { Code } from "../wasm/code.ts";
import { routine } from "../wasm/routine.ts";
import { type Int, i32, Type } from "../wasm/value.ts";
import {
  Access,
  FETCHER_BYTES,
  FETCHER_MAP,
  type FillList,
  globalFills,
  LARGE_AREA_SLOTS,
  LARGE_AREAS,
  localFills,
  PAGE_BYTES,
  SEVERAL_WRITERS,
  TLB,
  TLB_ENTRIES,
  TLB_ENTRY_BYTES,
  TLB_TABLE_BYTES,
  TLB_TABLES,
  TlbFlag,
  tlbEntry,
  WRITER_MAP,
} from "./layout.ts";

/** A tag of 0 matches only page 0, so it closes every entry but a table's first, which takes this instead. */
export const FIRST_ENTRY_CLOSED = 2 * PAGE_BYTES;
const LISTED = TlbFlag.ListedLocal | TlbFlag.ListedGlobal;
const AREA_BITS = 22;

/** Where a linear address's entry lies within any one table. */
export function entryOffset(linear: Int): Int {
  return linear
    .toI32()
    .shr(12 - Math.log2(TLB_ENTRY_BYTES))
    .and((TLB_ENTRIES - 1) * TLB_ENTRY_BYTES);
}

export const dataTable = (user: boolean): number => TLB + (user ? 1 : 0) * TLB_TABLE_BYTES;
export const fetchTable = (user: boolean): number => TLB + (user ? 3 : 2) * TLB_TABLE_BYTES;

/** The host address of the entry that a linear address would take in each table. */
export function entriesFor(linear: bigint): number[] {
  const offset = (Number(linear >> 12n) % TLB_ENTRIES) * TLB_ENTRY_BYTES;
  return Array.from({ length: TLB_TABLES }, (_, table) => TLB + table * TLB_TABLE_BYTES + offset);
}

export function tableFor(access: Int): Int {
  const index = access.and(Access.User).shr(2).or(access.and(Access.Fetch).shr(3));
  return index.mul(TLB_TABLE_BYTES).add(TLB);
}

export interface Probe {
  /** True unless all the bytes lie in one page that is open to this access. */
  readonly missed: Int;
  readonly entry: Int;
  /** The host address, on a hit. */
  host(): Int;
}

/** One subtraction and one comparison cover the page, the permission and the crossing into the next page. */
export function probe(code: Code, linear: Int, bytes: Int | number, write: boolean, table: Int): Probe {
  const fixed = table.known ?? 0;
  const entry = code.pin(entryOffset(linear).add(table.sub(fixed)));
  const tag = code.load(64, entry, fixed + (write ? tlbEntry.writeTag : tlbEntry.readTag).at);
  const offset = code.pin(linear.toI64().sub(tag));
  return {
    missed: offset.gt(typeof bytes === "number" ? PAGE_BYTES - bytes : i32(PAGE_BYTES).sub(bytes).toI64()),
    entry: entry.add(fixed),
    host: () => code.pin(code.load(32, entry, fixed + tlbEntry.bias.at).add(linear.toI32())),
  };
}

export const fetcherAt = (hostPage: number, user: boolean): number =>
  FETCHER_MAP + (2 * (hostPage / PAGE_BYTES) + Number(user)) * FETCHER_BYTES;

/** False only if the page that starts at `linear` can be fetched in place from this host page. */
export function pageDiffers(code: Code, linear: Int, user: boolean, hostPage: number): Int {
  return code.load(64, fetcherAt(hostPage, user)).ne(linear.add(1).toI64());
}

/** The offset in `FETCHER_MAP` for an entry of a fetch table, and what lies there while it names that entry. */
function fetcherOf(code: Code, entry: Int): { slot: Int; name: Int } {
  const page = tlbEntry.readTag.load(code, entry);
  const hostPage = tlbEntry.bias.load(code, entry).add(page.toI32());
  const index = hostPage
    .shr(12)
    .shl(1)
    .or(entry.ge(fetchTable(true)));
  return { slot: code.pin(index.mul(FETCHER_BYTES)), name: page.add(1) };
}

/** Takes an open entry of a fetch table. */
export function nameFetcher(code: Code, entry: Int): void {
  const { slot, name } = fetcherOf(code, entry);
  code.store(64, slot, name, FETCHER_MAP);
}

/** Call before the read tag or the bias of any entry changes. */
export function forgetFetcher(code: Code, entry: Int): void {
  code.if(entry.ge(fetchTable(false)), () => {
    const { slot, name } = fetcherOf(code, entry);
    code.if(code.load(64, slot, FETCHER_MAP).eq(name), () => code.store(64, slot, 0, FETCHER_MAP));
  });
}

/** Of an entry that `lookUp` has given; 0 for a device. */
export function hostPageOf(code: Code, entry: Int): Int {
  return code.pin(code.load(32, entry, tlbEntry.page.at).and(-PAGE_BYTES).add(tlbEntry.bias.load(code, entry)));
}

export function closedTag(entry: Int): Int {
  return entry
    .sub(TLB)
    .has(TLB_TABLE_BYTES - 1)
    .select(0, FIRST_ENTRY_CLOSED);
}

/** Empties an entry, keeping those of its flags that `keep` names. */
export function clearEntry(code: Code, entry: Int, keep: number = LISTED): void {
  forgetFetcher(code, entry);
  const closed = code.pin(closedTag(entry).toI64());
  tlbEntry.readTag.store(code, closed, entry);
  tlbEntry.writeTag.store(code, closed, entry);
  tlbEntry.page.store(code, tlbEntry.page.load(code, entry).and(keep), entry);
}

/** Fills an entry with both its tags closed. `page` holds the linear address and the flags. */
export function fillEntry(code: Code, entry: Int, page: Int, frame: Int): void {
  clearEntry(code, entry);
  const listed = tlbEntry.page.load(code, entry);
  const enter = (list: FillList) => (): void => {
    tlbEntry.page.store(code, page.or(listed).or(list.flag), entry);
    code.if(listed.has(list.flag).isZero(), () => {
      const bytes = list.bytes.load(code);
      code.store(32, bytes, entry, list.entries);
      list.bytes.store(code, bytes.add(4));
    });
  };
  code.if(page.has(TlbFlag.Global), enter(globalFills), enter(localFills));
  tlbEntry.frame.store(code, frame, entry);
}

export const refillEntry = routine("refillEntry", [Type.I32, Type.I64, Type.I32], [], (code, table, page, frame) => {
  fillEntry(code, code.pin(table.add(entryOffset(page))), page, frame);
});

function largeArea(code: Code, linear: Int): { slot: Int; tag: Int } {
  const tag = code.pin(linear.shr(AREA_BITS).toI32().or(0x40000000).and(0x7fffffff));
  const hash = tag.mul(0x9e3779b1).shr(32 - Math.log2(LARGE_AREA_SLOTS));
  return { slot: code.pin(hash.shl(2)), tag };
}

/** The TLB holds a large page in 4 KiB pieces, and INVLPG must find them all. */
export function noteLargePage(code: Code, linear: Int): void {
  const { slot, tag } = largeArea(code, linear);
  const old = code.load(32, slot, LARGE_AREAS);
  code.store(32, slot, old.isZero().or(old.eq(tag)).select(tag, -1), LARGE_AREAS);
}

function forEachFilled(code: Code, list: FillList, visit: (entry: Int) => void): void {
  const at = code.variable(list.bytes.load(code));
  code.loop((done) => {
    code.brIf(at.current.isZero(), done);
    at.set(at.current.sub(4));
    visit(code.load(32, at.current, list.entries));
  });
}

export const flushTlb = routine("flushTlb", [Type.I32], [], (code, globalToo) => {
  code.if(globalToo, () => {
    forEachFilled(code, globalFills, (entry) => clearEntry(code, entry, 0));
    globalFills.bytes.store(code, 0);
    code.fillMemory(i32(LARGE_AREAS), i32(0), i32(LARGE_AREA_SLOTS * 4));
  });
  forEachFilled(code, localFills, (entry) => {
    const page = tlbEntry.page.load(code, entry);
    code.if(
      page.has(TlbFlag.Global),
      () => tlbEntry.page.store(code, page.and(~TlbFlag.ListedLocal), entry),
      () => clearEntry(code, entry, TlbFlag.ListedGlobal),
    );
  });
  localFills.bytes.store(code, 0);
});

const dropPage = routine("dropPage", [Type.I64], [], (code, linear) => {
  for (let table = 0; table < TLB_TABLES; table++) {
    const entry = code.pin(entryOffset(linear).add(TLB + table * TLB_TABLE_BYTES));
    code.if(tlbEntry.page.load(code, entry).xor(linear).lt(PAGE_BYTES), () => clearEntry(code, entry));
  }
});

export const invalidatePage = routine("invalidatePage", [Type.I64], [], (code, linear) => {
  code.call(dropPage, linear);
  const { slot, tag } = largeArea(code, linear);
  const noted = code.load(32, slot, LARGE_AREAS);
  code.if(noted.ne(tag).and(noted.ne(-1)), () => code.return());
  code.store(32, slot, noted.eq(tag).select(0, -1), LARGE_AREAS);
  const page = code.variable(linear.and(-(1 << AREA_BITS)));
  code.loop((done) => {
    code.call(dropPage, page.current);
    page.set(page.current.add(PAGE_BYTES));
    code.brIf(page.current.has((1 << AREA_BITS) - 1).isZero(), done);
  });
});

const writerSlot = (hostPage: Int, user: Int): Int => hostPage.shr(10).or(user.shl(1));
const writerEntry = (writer: Int, user: Int): Int =>
  writer.sub(1).mul(TLB_ENTRY_BYTES).add(user.mul(TLB_TABLE_BYTES)).add(TLB);

function writesTo(code: Code, entry: Int, hostPage: Int): Int {
  const isOpen = tlbEntry.writeTag.load(code, entry).ne(closedTag(entry).toI64());
  return isOpen.and(hostPageOf(code, entry).eq(hostPage));
}

/** Opens the write tag of an entry in a data table. `page` is its linear address. */
export function openWriteTag(code: Code, entry: Int, page: Int, hostPage: Int): void {
  tlbEntry.writeTag.store(code, page, entry);
  const user = code.pin(entry.ge(dataTable(true)));
  const slot = code.pin(writerSlot(hostPage, user));
  const writer = code.pin(entryOffset(page).shr(Math.log2(TLB_ENTRY_BYTES)).add(1));
  const old = code.load(16, slot, WRITER_MAP);
  code.if(old.ne(writer).and(old.ne(SEVERAL_WRITERS)), () => {
    code.store(16, slot, writer, WRITER_MAP);
    code.if(old, () => {
      const isShared = writesTo(code, code.pin(writerEntry(old, user)), hostPage);
      code.if(isShared, () => code.store(16, slot, SEVERAL_WRITERS, WRITER_MAP));
    });
  });
}

/** Closes the write tag of every entry that leads to this host page, or of all for 0. */
export const closeWriteTags = routine("closeWriteTags", [Type.I32], [], (code, hostPage) => {
  const close = (entry: Int): void => {
    code.if(hostPage.isZero().or(hostPageOf(code, entry).eq(hostPage)), () => {
      tlbEntry.writeTag.store(code, closedTag(entry), entry);
    });
  };
  code.block((search) => {
    code.brIf(hostPage.isZero(), search);
    const users = [i32(0), i32(1)];
    const writers = users.map((user) => code.load(16, writerSlot(hostPage, user), WRITER_MAP));
    code.store(32, writerSlot(hostPage, i32(0)), 0, WRITER_MAP);
    for (const [index, writer] of writers.entries()) {
      code.brIf(writer.eq(SEVERAL_WRITERS), search);
      code.if(writer, () => close(code.pin(writerEntry(writer, users[index]))));
    }
    code.return();
  });
  for (const list of [localFills, globalFills]) forEachFilled(code, list, close);
});
