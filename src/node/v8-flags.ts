import { availableParallelism } from "node:os";
import { setFlagsFromString } from "node:v8";
import { wrapCompiling } from "../wasm/platform.ts";

/** V8 reads WebAssembly branch hints by default from version 13.6. It complains of a flag that it does not know. */
const BRANCH_HINTS_BY_DEFAULT = 1306;

/** Roughly the bytes of code that a function runs before V8 11 optimises it. A module keeps what it was made with. */
const DEFAULT_BUDGET = 1_800_000;
const STARTING_BUDGET = 100_000_000;
const START_MS = 150;

let tuned = false;
let readsHints = false;

/** Whether the process is the command's. */
export const isTuned = (): boolean => tuned;

/** Whether V8 has been told to read compilation hints. */
export const canOptimiseEagerly = (): boolean => readsHints;

/**
 * V8 counts how much each function runs, so as to optimise it. Drafts go without that: it is a quarter of their code,
 * and the JIT knows better which to compile again. They come from the other thread, so this one turns it on for its own.
 *
 * V8 counts each turn of an interpreter's loop as the loop's whole length, and so would optimise it after some fifty
 * instructions. The process of a short run could not end until that was done.
 */
function countOnlyHere(): void {
  const setBudget = (budget: number): void => setFlagsFromString(`--wasm-tiering-budget=${budget}`);
  setBudget(STARTING_BUDGET);
  setTimeout(setBudget, START_MS, DEFAULT_BUDGET).unref();
  wrapCompiling((compile) => {
    setFlagsFromString("--wasm-dynamic-tiering");
    try {
      return compile();
    } finally {
      setFlagsFromString("--no-wasm-dynamic-tiering");
    }
  });
}

function readHints(): void {
  setFlagsFromString("--experimental-wasm-compilation-hints");
  // One core is the guest's.
  setFlagsFromString(`--wasm-num-compilation-tasks=${Math.max(1, availableParallelism() - 1)}`);
  readsHints = true;
}

/** Only the command does this: a library has no business changing its host's engine. */
export function tuneV8(): void {
  tuned = true;
  const [major, minor] = process.versions.v8.split(".").map(Number);
  if (100 * major + minor < BRANCH_HINTS_BY_DEFAULT) setFlagsFromString("--experimental-wasm-branch-hinting");
  if (major === 11) {
    countOnlyHere();
    readHints();
  }
  // V8's optimiser competes with the guest for cores. By default it inlines the JIT's own recursive code into
  // functions that take it seconds in all to compile.
  setFlagsFromString("--max-inlined-bytecode-size=200");
  setFlagsFromString("--max-inlined-bytecode-size-cumulative=150");
}
