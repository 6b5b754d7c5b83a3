/** Where everything lies in the one WebAssembly memory. An address in that memory is called a host address. */
import { Layout } from "../wasm/field.ts";

export const PAGE_BYTES = 0x1000;

const map = new Layout();

/** Laid out by the processor. It comes first so that its addresses are short, and so that 0 can mean failure. */
export const PROCESSOR_BYTES = 0x1000;
export const PROCESSOR = map.area(PROCESSOR_BYTES);

export enum PagingMode {
  Off,
  Legacy,
  Pae,
  Long,
}

/** The control-register bits that a page walk obeys. */
export enum PagingOption {
  WriteProtect = 1,
  LargePages = 2,
  GlobalPages = 4,
  NoExecute = 8,
}

/** The kind of an access. Write, User and Fetch lie where the page-fault error code has them. */
export enum Access {
  Read = 1,
  Write = 2,
  Modify = 3,
  User = 4,
  Fetch = 16,
  /** For `translateInPlace`: a write to cached code drops the code instead of failing. */
  OverCode = 32,
  /** For `translateInPlace`: a passive device is served too, through the bounce buffer. */
  OrPassive = 64,
}

/** Why a translation failed. */
export enum Refusal {
  NotPresent,
  Reserved,
  Supervisor,
  ReadOnly,
  NoExecute,
  NonCanonical,
}

export const paging = {
  mode: map.field(32),
  options: map.field(32),
  root: map.field(64),
  /** PAE's four directory pointers, as they were when CR3 was loaded. */
  pointers: map.fields(4, 64),
  /** Applied to every physical page number: the A20 gate. */
  frameMask: map.field(32),
};

/** The latest failed translation. */
export const refused = {
  address: map.field(64),
  access: map.field(32),
  why: map.field(32),
  /** The table that refused: 1 for a page table, up to 4 for the PML4. */
  level: map.field(32),
};

/** An access that crosses a page or reaches a device works on this buffer instead. */
export const bounce = {
  buffer: map.area(64),
  bytes: map.field(32),
  offset: map.field(32),
  firstFrame: map.field(32),
  secondFrame: map.field(32),
};

/** The physical pages of the device that is passive; see `MemoryDevice`. */
export const passiveFrames = { first: map.field(32), count: map.field(32) };
/** The ports that the bus may take passively; see `CpuBus`. */
export const passivePorts = { first: map.field(32), count: map.field(32) };

/** While this is set, no write is fast, and the host hears of each. */
export const loggingWrites = map.field(32);

/** Whether any of the `WATCHED_SLOTS` is in use. */
export const anyWatched = map.field(32);

/** How many `WATCH_RECORDS` were ever used, how many are now, and the first of those between. */
export const watchRecords = { made: map.field(32), used: map.field(32), firstFree: map.field(32) };

export const TLB_ENTRIES = 0x4000;
export const TLB_ENTRY_BYTES = 32;
export const TLB_TABLE_BYTES = TLB_ENTRIES * TLB_ENTRY_BYTES;
/** Data and fetch, each for supervisor and user. */
export const TLB_TABLES = 4;

const entry = new Layout();
/**
 * `page` and `frame` are the TLB that the guest can observe. The two tags are derived from them and only open the
 * fast path, so closing one (to watch code, say) changes no result.
 */
export const tlbEntry = {
  /** The page's linear address, if it can be read or fetched in place. */
  readTag: entry.field(64),
  writeTag: entry.field(64),
  /** The page's linear address and its `TlbFlag`s. */
  page: entry.field(64),
  /** What turns the low half of a linear address into a host address. For a device, the page's is 0. */
  bias: entry.field(32),
  frame: entry.field(32),
};

export enum TlbFlag {
  Valid = 1,
  /** Writable, and already dirty. */
  Writable = 2,
  Global = 4,
  ListedLocal = 8,
  ListedGlobal = 16,
}

/** The entries that were filled, so that a flush visits no others. */
const fillList = (flag: TlbFlag) => ({ flag, bytes: map.field(32), entries: 0 });
export const localFills = fillList(TlbFlag.ListedLocal);
export const globalFills = fillList(TlbFlag.ListedGlobal);
export type FillList = typeof localFills;
for (const list of [localFills, globalFills]) list.entries = map.area(TLB_TABLES * TLB_ENTRIES * 4);

/** Which 4 MiB areas have pieces of a large page in the TLB, hashed: 0, one area's tag, or -1 for several. */
export const LARGE_AREA_SLOTS = 1024;
export const LARGE_AREAS = map.area(LARGE_AREA_SLOTS * 4);

export const TLB = map.area(TLB_TABLES * TLB_TABLE_BYTES, PAGE_BYTES);

export const FRAMES = 0x100000;
/** For each physical page below 4 GiB: its host address and `FrameFlag`s, or 0 for a device or nothing. */
export const FRAME_MAP = map.area(FRAMES * 4);
export enum FrameFlag {
  Writable = 1,
  /** Reads find a ROM, while writes reach the RAM under it. */
  WritesToRam = 2,
}

/** A byte for each host page, set to 1 whenever a write reaches it or the fast path to it opens. */
export const WRITTEN_MAP = map.area(FRAMES);

/**
 * For each host page, and each of the two data tables: where in that table the entry lies whose write tag was last
 * opened to it, in entries from 1. No other leads there, unless this is `SEVERAL_WRITERS`.
 */
export const WRITER_MAP = map.area(FRAMES * 4);
export const SEVERAL_WRITERS = 0xffff;

/**
 * For each host page, and each of the two fetch tables: 0, or 1 plus the linear address of a page whose entry there is
 * open and leads to it. If several do, it names at most one.
 */
export const FETCHER_BYTES = 8;
export const FETCHER_MAP = map.area(FRAMES * 2 * FETCHER_BYTES);

/** For each host page: 0, or the address of its `watchRecord`. */
export const WATCH_MAP = map.area(FRAMES * 4);
/** A record starts with a bit for each byte that was decoded as code, and room to read a whole word at the last one. */
export const WATCH_BITMAP_BYTES = PAGE_BYTES / 8 + 8;
const record = new Layout(WATCH_BITMAP_BYTES);
export const watchRecord = {
  /** 0 while the record is free. */
  hostPage: record.field(32),
  nextFree: record.field(32),
};
/** The rest of a record is laid out by the processor's code cache, and starts as zeros. */
export const WATCH_NOTES = record.end;
export const WATCH_RECORD_BYTES = 0x640;
export const WATCH_RECORD_COUNT = 0x4000;
export const WATCH_RECORDS = map.area(WATCH_RECORD_COUNT * WATCH_RECORD_BYTES, 0x40);

/** By the low bits of a linear or physical page's number: the `Access` bits that `AccessWatch` wants to hear of. */
export const WATCHED_SLOT_COUNT = 0x10000;
export const WATCHED_SLOTS = map.area(WATCHED_SLOT_COUNT);

/** Laid out by the JIT. */
export const JIT_NOTES_BYTES = 0x622000;
export const JIT_NOTES = map.area(JIT_NOTES_BYTES, 0x40);

/** Laid out by the processor's code cache. */
export const CODE_CACHE_BYTES = 48 << 20;
export const CODE_CACHE = map.area(CODE_CACHE_BYTES, 0x40);

/** All ones: what the processor fetches where there is no memory. */
export const OPEN_BUS_PAGE = map.area(PAGE_BYTES, PAGE_BYTES);

export const ROM_BYTES = 4 << 20;
export const ROMS = map.area(ROM_BYTES, PAGE_BYTES);

export const DEVICE_RAM_BYTES = 17 << 20;
export const DEVICE_RAM = map.area(DEVICE_RAM_BYTES, PAGE_BYTES);

export const RAM = map.area(0, 0x10000);
/** Follows RAM, so that an instruction can be parsed before it is known to lie within its page. */
export const SLACK_BYTES = 0x40;
