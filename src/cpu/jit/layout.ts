/** What compiled code and the JIT tell each other through memory. */
import { JIT_NOTES } from "../../memory/layout.ts";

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
