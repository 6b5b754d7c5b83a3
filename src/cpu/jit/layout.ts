/** What compiled code and the JIT tell each other through memory. */
import { JIT_NOTES, JIT_NOTES_BYTES } from "../../memory/layout.ts";
import { Layout } from "../../wasm/field.ts";
import { TABLE_LENGTH } from "../../wasm/linker.ts";
import { BLOCKS, BLOCKS_END, HEADER_BYTES, STEP_BYTES } from "../cache/layout.ts";

const notes = new Layout(JIT_NOTES);

export const MISS_BITS = 9;
export const MISS_BYTES = 8;
/**
 * Indirect transfers that compiled code lately failed to guess, direct-mapped. Each is the host address behind the
 * instruction, and the distance from there.
 */
export const MISSES = notes.area(MISS_BYTES << MISS_BITS);

const SERIALS = notes.area(4 * TABLE_LENGTH);
/**
 * For each table slot, the serial number of the optimised region that may run from it. Other regions call such a one
 * directly, so it has to see for itself that it was dropped.
 */
export const serialAt = (slot: number): number => SERIALS + 4 * slot;

const indexOf = (counted: number): number => Math.floor((counted - BLOCKS) / (HEADER_BYTES + STEP_BYTES));
const COUNTERS = notes.area(8 * indexOf(BLOCKS_END) + 8);
/** For each block, how often drafts have run it. `block.runs` is for what they did not. */
export const counterOf = (counted: number): number => COUNTERS + 8 * indexOf(counted);
/** And its place in `Holdings`. */
export const holdingOf = (held: number): number => counterOf(held) + 4;

if (notes.end > JIT_NOTES + JIT_NOTES_BYTES) throw new RangeError("the JIT's notes have outgrown their area");
