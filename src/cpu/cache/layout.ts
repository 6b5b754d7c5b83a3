/** The records of the code cache. A block is a header followed by one step per instruction. */
import { CODE_CACHE, CODE_CACHE_BYTES, PAGE_BYTES, WATCH_NOTES, WATCH_RECORD_BYTES } from "../../memory/layout.ts";
import { Field, Layout } from "../../wasm/field.ts";
import type { Signature } from "../../wasm/routine.ts";
import { Type } from "../../wasm/value.ts";

const header = new Layout();
export const block = {
  /** The key: where the first byte lies, and the `Mode`. No virtual address is part of a block. */
  host: header.field(32),
  mode: header.field(32),
  /** The table slot of the compiled region that this block enters, or 0; which entry; and RIP less the anchor. */
  region: header.field(16),
  entry: header.field(16),
  anchorOffset: header.field(32),
  /** The next block of its bucket, or of its free list. */
  next: header.field(32),
  /** How often it was dispatched to. The JIT hears when this reaches `due`. */
  runs: header.field(32),
  due: header.field(32),
  /** For an instruction that crosses into another page, which is a block by itself: that host page. */
  secondPage: header.field(32),
  steps: header.field(8),
  bytes: header.field(8),
  /** Whether it ends in an indirect jump or call, whose targets the JIT wants to know. */
  indirect: header.field(8),
  /** The last instruction's index in `FLOWS`; above it, in bytes, its operand size if it has a relative target. */
  ending: header.field(8),
  /** How often compiled code abandoned an instruction here. */
  abandons: header.field(16),
  /** Whether a tap wants to hear of it, which keeps it out of regions. */
  marked: header.field(8),
  /** Always 0: the `step.start` of the first step. */
  start: header.field(8),
  /** Guesses at the block that is interpreted next, after falling through and after a jump. Their keys are checked. */
  successors: header.fields(2, 32),
};
export const RELATIVE_SIZE_SHIFT = 3;
export const HEADER_BYTES = header.area(0);

const record = new Layout();
const stored = {
  /** A case of the interpreter's loop, or `FIRST_RARE_HANDLER` plus a slot of the table. */
  handler: record.field(16),
  /** A general register's address in the state, an XMM register's offset from the first, or the number of any other. */
  reg: record.field(8),
  /** The same; for a memory operand, its base. */
  rm: record.field(8),
  index: record.field(8),
  scale: record.field(8),
  segment: record.field(8),
  /** Where the next instruction starts, from the start of the block. */
  next: record.field(8),
  /** Signed. An instruction with two immediates has the second here, unsigned. */
  displacement: record.field(32),
  /** Signed. For x87, the opcode. */
  immediate: record.field(32),
};
export const STEP_BYTES = record.end;
export const step = {
  ...stored,
  /** Where the instruction starts. This lies before the step, in the previous one or in the header. */
  start: new Field(stored.next.at - STEP_BYTES, 8),
  /** An immediate or an offset of eight bytes, in place of the last two fields. */
  wide: new Field(stored.displacement.at, 64),
};
if (HEADER_BYTES + step.start.at !== block.start.at) throw new RangeError("the first step's start is misplaced");
export const FIRST_RARE_HANDLER = 0x400;
export const MAX_STEPS = 48;
export const MAX_BLOCK_BYTES = 255;

/** Values of `engine.endStep` that end the block after the current instruction. */
export enum EarlyEnd {
  AtRip = 0,
  AtNextInstruction = 1,
}

/**
 * A shortcut is a copy of the start of a header that leads into a region; they are direct-mapped. Headers and buckets
 * lie scattered over megabytes, and missing the host's caches there would cost more than the rest of a dispatch.
 *
 * Its place is a hash of the linear address, so that finding it does not wait for the TLB. Only the lowest bits count,
 * which leaves few places where a block can have one.
 */
export const SHORTCUT_BYTES = block.next.at;
export const SHORTCUT_BITS = 14;
export const SHORTCUT_ADDRESS_BITS = 17;
export const SHORTCUT_MULTIPLIER = 0x13c6f << (32 - SHORTCUT_ADDRESS_BITS);
const cache = new Layout(CODE_CACHE);
export const SHORTCUTS = cache.area(SHORTCUT_BYTES << SHORTCUT_BITS);

export const BUCKET_SHIFT = 4;
const notes = new Layout(WATCH_NOTES);
/** What the cache keeps in a page's `watchRecord`. */
export const codePage = {
  /** How many blocks start in it. */
  blocks: notes.field(32),
  /** Writes that hit code since a block was last added. */
  hits: notes.field(32),
  /** Whether any of its addresses has a `CodeCache.patchCount`. */
  patched: notes.field(32),
};
/** For each 16 bytes of the page, the first of the blocks that start there. Code that is near shares a host's line. */
export const BUCKETS = notes.area((PAGE_BYTES >> BUCKET_SHIFT) * 4, 0x40);
if (notes.end > WATCH_RECORD_BYTES) throw new RangeError("the notes on a page have outgrown its record");

export const LARGEST_BLOCK_BYTES = HEADER_BYTES + MAX_STEPS * STEP_BYTES;
/** A block is written here, and then filed as a copy. */
export const DRAFT = cache.area(LARGEST_BLOCK_BYTES);
/** The free space that is being filled. */
export const gap = { start: cache.field(32), end: cache.field(32) };
/** By the number of steps: the first of the blocks that were given back. */
export const FREE_LISTS = cache.area((MAX_STEPS + 1) * 4);
/** Laid out by `interpreter/templates.ts`. */
export const TEMPLATE_AREA_BYTES = 0x24000;
export const TEMPLATE_AREA = cache.area(TEMPLATE_AREA_BYTES);

export const BLOCKS = cache.area(0, 0x40);
export const BLOCKS_END = CODE_CACHE + CODE_CACHE_BYTES;

/** The table's first slots hold the interpreter's loops, at 1 + the `Mode`'s code-size bits. */
export const FIRST_LOOP_SLOT = 1;
export const FIRST_FREE_SLOT = 4;

/**
 * Runs the block at `engine.firstStep`. It may go on to others, and then takes each that it leaves off `engine.budget`.
 * Gives the number of instructions begun in the last, negated if one faulted.
 */
export const LOOP_SIGNATURE = { parameters: [Type.I32], results: [Type.I32] } as const satisfies Signature;

/**
 * Takes the entry, its offset from the anchor, the budget, and how many calls are open, with RIP set to the region's
 * anchor. Gives the budget left, an `Exit` shifted by `EXIT_SHIFT`, and in the upper half what to add to RIP.
 */
export const REGION_SIGNATURE = {
  parameters: [Type.I32, Type.I32, Type.I64, Type.I32],
  results: [Type.I64],
} as const satisfies Signature;
export const EXIT_SHIFT = 28;

export enum Exit {
  Jump,
  /** The interpreter must go on, since the budget is short or the code lies too near the segment's limit. */
  Yield,
  /** As `Jump`, but the mode or the mapping of code may have changed. The dispatcher never sees it. */
  Far,
  /** The interpreter must run this instruction: a TLB miss, a device, a fault, or work in TypeScript. */
  Abandon,
  /** As `Jump`, but only the dispatcher can find the way on. */
  Lost,
}
