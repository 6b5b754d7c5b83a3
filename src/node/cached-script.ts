/**
 * Runs the command's bundle from the bytecode that the build saved beside it, which halves the time to start. V8 ignores
 * bytecode of another version, and compiles the source instead.
 */
import type { Script } from "node:vm";

/** From Node 20.16. An import would read every export, and so load whatever a module otherwise puts off. */
const getBuiltIn: (name: string) => unknown =
  process.getBuiltinModule ?? (await import("node:module")).createRequire(import.meta.url);
const { closeSync, openSync, readFileSync, readSync } = getBuiltIn("node:fs") as typeof import("node:fs");
const { fileURLToPath } = getBuiltIn("node:url") as typeof import("node:url");
const vm = getBuiltIn("node:vm") as typeof import("node:vm");

/** Node takes 2 ms to set up `require`, which only packages need. */
function load(name: string): unknown {
  return (
    getBuiltIn(name) ?? (getBuiltIn("node:module") as typeof import("node:module")).createRequire(import.meta.url)(name)
  );
}

/** The build wraps the bundle in this function. */
type Bundle = (require: typeof load, url: string, importModule: (name: string) => Promise<unknown>) => Promise<void>;

/** V8 checks only the source's length, so bytecode is named after the digest in the source's last line. */
function bytecodeFile(script: URL, source: string): URL {
  return new URL(`command-${source.trimEnd().slice(-16)}.bytecode`, script);
}

/** Both files pass through one buffer, since touching fresh memory takes longer than reading them. */
const SCRATCH_BYTES = 4 << 20;

function readThrough(scratch: Buffer, file: URL): Buffer {
  const descriptor = openSync(file, "r");
  try {
    for (let length = 0; length < scratch.length; ) {
      const count = readSync(descriptor, scratch, length, scratch.length - length, length);
      if (count === 0) return scratch.subarray(0, length);
      length += count;
    }
    return readFileSync(file);
  } finally {
    closeSync(descriptor);
  }
}

function readIfPresent(scratch: Buffer, file: URL): Buffer | undefined {
  try {
    return readThrough(scratch, file);
  } catch {
    return undefined;
  }
}

/** The script lies in the same folder as this module. */
export function loadScript(url: URL): { script: Script; bytecode: URL; run(): Promise<void> } {
  const scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  // The build makes it ASCII.
  const source = readThrough(scratch, url).toString("latin1");
  const bytecode = bytecodeFile(url, source);
  const script = new vm.Script(source, { filename: fileURLToPath(url), cachedData: readIfPresent(scratch, bytecode) });
  const run = () => (script.runInThisContext() as Bundle)(load, url.href, (name) => import(name));
  return { script, bytecode, run };
}
