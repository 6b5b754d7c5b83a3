/** What compiled code and the JIT tell each other through memory. */
import { JIT_NOTES, JIT_NOTES_BYTES } from "../../memory/layout.ts";
import { TABLE_LENGTH } from "../../wasm/linker.ts";
import { BLOCKS, BLOCKS_END, HEADER_BYTES, STEP_BYTES } from "../cache/layout.ts";

/**
 * Indirect transfers that compiled code lately failed to guess, direct-mapped. Each is the host address behind the
 * instruction, and the distance from there.
 */
export const MISSES = JIT_NOTES;
export const MISS_BITS = 9;
export const MISS_BYTES = 8;

/**
 * For each table slot, the serial number of the optimised region that may run from it. Other regions call such a one
 * directly, so it has to see for itself that it was dropped.
 */
const SERIALS = MISSES + (MISS_BYTES << MISS_BITS);
export const serialAt = (slot: number): number => SERIALS + 4 * slot;

/** For each block, how often drafts have run it. `block.runs` is for what they did not. */
const COUNTERS = serialAt(TABLE_LENGTH);
export const counterOf = (counted: number): number =>
  COUNTERS + 4 * Math.floor((counted - BLOCKS) / (HEADER_BYTES + STEP_BYTES));

if (counterOf(BLOCKS_END) > JIT_NOTES + JIT_NOTES_BYTES)
  throw new RangeError("the JIT's notes have outgrown their area");
