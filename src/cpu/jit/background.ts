/** Compiling on another thread. The host supplies the thread; which code is ready when changes only the speed. */
import { RAM } from "../../memory/layout.ts";
import { Linker } from "../../wasm/linker.ts";
import { Tier } from "../../wasm/module.ts";
import { createMemory } from "../../wasm/platform.ts";
import { type CompiledBatch, compileBatch, isImportName } from "./batch.ts";

export interface CompileQueue {
  /** Gives false if it cannot take the batch, as while its thread starts. Each one taken is answered, in order. */
  submit(words: Int32Array): boolean;
  /** The next answer, if it has arrived; null for a batch that failed. It does not wait. */
  poll(): CompiledBatch | null | undefined;
}

export interface BackgroundCompiler extends CompileQueue {
  /** Where the host has a say in what its engine optimises: all that is sent here, at once, and little else. */
  readonly optimiser?: CompileQueue;
  close(): void;
}

/** For a machine that has an optimiser, and so wants these as they are for good. */
export const draftInBackground = (words: Int32Array): CompiledBatch => compileBatch(words, Tier.Quick);

let rehearsal: Linker | undefined;

/** The other thread's work. */
export function compileInBackground(words: Int32Array): CompiledBatch {
  const batch = compileBatch(words);
  // V8 makes machine code at a function's first call, and shares it between threads. With no budget, none does more
  // than return.
  rehearsal ??= new Linker(createMemory(RAM), () => 0);
  const given = new Map(batch.imports.filter(isImportName).map((name) => [name, () => 0]));
  for (const region of rehearsal.instantiate(batch, given) ?? []) region(0, 0, 0n, 0);
  return batch;
}
