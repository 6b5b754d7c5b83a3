/** Writes functions as a module in the WebAssembly binary format. */
import { ByteWriter } from "./bytes.ts";
import type { Code } from "./code.ts";
import { IS_MEMORY_SHARED } from "./platform.ts";
import type { Callee, Signature } from "./routine.ts";

enum Section {
  Custom = 0,
  Type = 1,
  Import = 2,
  Function = 3,
  Export = 7,
  Code = 10,
}

const PAGE_BYTES = 0x10000;
const MOST_MEMORY_PAGES = 0x10000;

/** A compilation hint: the last tier, the first and the strategy, in two bits each. Both compile at once. */
export enum Tier {
  Quick = 0b01_01_10,
  Optimised = 0b10_10_10,
}

export interface ModulePlan {
  /** Imported as `env.0`, `env.1`, ..., beside `env.memory` and, if a function needs it, `env.table`. */
  readonly imports: readonly Callee[];
  /** Exported as `0`, `1`, ... */
  readonly functions: readonly Code[];
  /** The index, counting imports first, of everything that is called. */
  readonly indices: ReadonlyMap<Callee, number>;
  /** Asks for every function to be compiled at once, and only so. Only V8 reads this, and only under a flag. */
  readonly tier?: Tier;
}

export function encodeModule({ imports, functions, indices, tier }: ModulePlan): Uint8Array {
  const types = new Map<string, Signature>();
  const typeIndex = (signature: Signature): number => {
    const key = `${signature.parameters}:${signature.results}`;
    if (!types.has(key)) types.set(key, signature);
    return [...types.keys()].indexOf(key);
  };
  const importTypes = imports.map(typeIndex);
  const functionTypes = functions.map((code) => typeIndex(code.signature));
  const declarations = functions.map(declareLocals);
  const usesTable = functions.some((code) => code.indirectCalls.length > 0);
  for (const { out, calls, indirectCalls } of functions) {
    for (const { at, signature } of indirectCalls) out.buffer[at] = typeIndex(signature);
    for (const { at, callee } of calls) {
      out.fill(at, 3, indices.get(callee) as number);
    }
  }

  const module = new ByteWriter();
  module.reserve(functions.reduce((sum, { out, hints }) => sum + out.length + 3 * hints.length + 256, 256));
  const section = (id: Section, fill: (out: ByteWriter) => void): void => {
    module.byte(id);
    module.sized(() => fill(module));
  };
  module.bytes([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0]);
  section(Section.Type, (out) =>
    vector(out, [...types.values()], ({ parameters, results }) => {
      out.bytes([0x60, parameters.length, ...parameters, results.length, ...results]);
    }),
  );
  section(Section.Import, (out) => {
    const entry = (name: string, description: number[], last: number): void => {
      out.name("env");
      out.name(name);
      out.bytes(description);
      out.unsigned(last);
    };
    // Constant addresses within the least memory that a module asks for need no bounds check.
    const leastPages = Math.floor(Math.max(...functions.map((code) => code.highestAddress), 0) / PAGE_BYTES) + 1;
    const least = new ByteWriter();
    least.unsigned(leastPages);
    out.unsigned(imports.length + (usesTable ? 2 : 1));
    if (IS_MEMORY_SHARED) entry("memory", [2, 3, ...least.view()], MOST_MEMORY_PAGES);
    else entry("memory", [2, 0], leastPages);
    if (usesTable) entry("table", [1, 0x70, 0], 0);
    for (const [index, type] of importTypes.entries()) entry(String(index), [0], type);
  });
  section(Section.Function, (out) => vector(out, functionTypes, (type) => out.unsigned(type)));
  section(Section.Export, (out) =>
    vector(out, functions, (_, index) => {
      out.name(String(index));
      out.byte(0);
      out.unsigned(imports.length + index);
    }),
  );
  section(Section.Custom, (out) => {
    out.name("metadata.code.branch_hint");
    vector(out, functions, ({ hints }, index) => {
      out.unsigned(imports.length + index);
      out.unsigned(hints.length / 2);
      for (let i = 0; i < hints.length; i += 2) {
        out.unsigned(declarations[index].length + hints[i]);
        out.pair(1, hints[i + 1]);
      }
    });
  });
  if (tier) {
    section(Section.Custom, (out) => {
      out.name("compilationHints");
      vector(out, functions, () => out.byte(tier));
    });
  }
  section(Section.Code, (out) =>
    vector(out, functions, (code, index) => {
      const ending = code.signature.results.length > 0 ? [0x00, 0x0b] : [0x0b];
      out.unsigned(declarations[index].length + code.out.length + ending.length);
      out.bytes(declarations[index]);
      out.bytes(code.out.view());
      out.bytes(ending);
    }),
  );
  section(Section.Custom, (out) => {
    out.name("name");
    out.byte(1);
    out.sized(() =>
      vector(out, functions, (code, index) => {
        out.unsigned(imports.length + index);
        out.name(code.name);
      }),
    );
  });
  return module.view();
}

function vector<T>(out: ByteWriter, items: readonly T[], write: (item: T, index: number) => void): void {
  out.unsigned(items.length);
  items.forEach(write);
}

function declareLocals(code: Code): Uint8Array {
  const out = new ByteWriter();
  vector(out, code.locals.slice(code.parameters.length), (type) => out.pair(1, type));
  return out.view();
}
