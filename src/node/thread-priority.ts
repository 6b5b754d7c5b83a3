import { readdirSync, readlinkSync } from "node:fs";
import { availableParallelism, constants, getPriority, setPriority } from "node:os";
import { basename } from "node:path";

/** With more cores than this, no thread takes the guest's. */
const FEW_CORES = 4;
/** Little enough that they still get their turns on a busy host. */
const OWN_NICENESS = 5;
const ENGINE_NICENESS = 8;

/**
 * Has the calling thread, and V8's own, make way for the process's first. Only on Linux is a priority a thread's; any
 * other system would slow the whole process.
 */
export function makeWayForMainThread(): void {
  if (process.platform !== "linux" || availableParallelism() > FEW_CORES) return;
  try {
    const own = Number(basename(readlinkSync("/proc/thread-self")));
    const main = Number(readlinkSync("/proc/self"));
    // Otherwise /proc is that of another namespace, and its numbers are not ours.
    if (main !== process.pid) return;
    const usual = getPriority(main);
    for (const thread of readdirSync("/proc/self/task").map(Number)) {
      const lowered = usual + (thread === own ? OWN_NICENESS : ENGINE_NICENESS);
      if (thread !== main) setPriority(thread, Math.min(lowered, constants.priority.PRIORITY_LOW));
    }
  } catch {
    // There is no /proc, or a thread has just ended. Only speed depends on it.
  }
}
