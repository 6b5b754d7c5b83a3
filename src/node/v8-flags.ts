import { availableParallelism } from "node:os";
import { setFlagsFromString } from "node:v8";
import { wrapCompiling } from "../wasm/platform.ts";

/** V8 reads WebAssembly branch hints by default from version 13.6. It complains of a flag that it does not know. */
const BRANCH_HINTS_BY_DEFAULT = 1306;

/** Roughly the bytes of code that a function runs before V8 11 optimises it. A module keeps what it was made with. */
const DEFAULT_BUDGET = 1_800_000;
const STARTING_BUDGET = 100_000_000;
const START_MS = 150;
const DRAFT_BUDGET = 1_000_000_000;

let tuned = false;
let readsHints = false;

/** Whether the process is the command's. */
export const isTuned = (): boolean => tuned;

/** Whether V8 has been told to read compilation hints. */
export const canOptimiseEagerly = (): boolean => readsHints;

const setBudget = (bytes: number): void => setFlagsFromString(`--wasm-tiering-budget=${bytes}`);

/**
 * V8 charges each call, and each turn of a loop, for all the code that it spans. So it would optimise a large draft long
 * before that pays; the JIT knows better, and compiles the hot ones again. Drafts come from the other thread.
 *
 * It would also optimise the interpreter after some fifty instructions, and the process of a short run could not end
 * until that was done.
 */
function setBudgets(): void {
  let budget = STARTING_BUDGET;
  setTimeout(() => (budget = DEFAULT_BUDGET), START_MS).unref();
  wrapCompiling((compile) => {
    setBudget(budget);
    try {
      return compile();
    } finally {
      setBudget(DRAFT_BUDGET);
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
    setBudgets();
    readHints();
  }
  // V8's optimiser competes with the guest for cores. By default it inlines the JIT's own recursive code into
  // functions that take it seconds in all to compile.
  setFlagsFromString("--max-inlined-bytecode-size=200");
}
