import type { Code } from "./code.ts";
import { encodeModule, type Tier } from "./module.ts";
import { compile, createTable, instantiate, type WasmFunction, type WasmMemory, type WasmTable } from "./platform.ts";
import { type PrebuiltModule, prebuiltModule } from "./prebuilt.ts";
import { type Callee, type HostFunction, routineNamed } from "./routine.ts";

export const TABLE_LENGTH = 0x8000;
const FIRST_TABLE_LENGTH = 0x100;
const NONE_GIVEN: ReadonlyMap<string, WasmFunction> = new Map();

/** Can be passed between threads. It holds no routine, so it can be collected when its functions are dropped. */
export interface CompiledModule {
  readonly module: object;
  /** The names of the routines that it calls. */
  readonly imports: readonly string[];
}

/** Encodes functions that are no routines. They may call each other as `own`, which are in the same order. */
export function encodeFunctions(
  functions: readonly Code[],
  own: readonly Callee[] = [],
  tier?: Tier,
): { encoded: Uint8Array; imports: string[] } {
  const imports = [...new Set(functions.flatMap(calleesOf))].filter((callee) => !own.includes(callee));
  return { encoded: assemble(functions, imports, own, tier), imports: namesOf(imports) };
}

export function compileModule(functions: readonly Code[]): CompiledModule {
  const { encoded, imports } = encodeFunctions(functions);
  return { module: compile(encoded), imports };
}

/** Routines that go into one module. */
export interface Gathered {
  readonly functions: readonly string[];
  readonly imports: readonly string[];
  encode(): Uint8Array;
}

/** Takes the wanted routines and whatever they call, but for what is to be imported. */
export function gather(wanted: readonly Callee[], isElsewhere: (name: string) => boolean): Gathered {
  const held = new Map<Callee, Code>();
  const imports = new Set<Callee>();
  const visit = (callee: Callee): void => {
    if (!callee.code || isElsewhere(callee.name)) {
      imports.add(callee);
    } else if (!held.has(callee)) {
      held.set(callee, callee.code());
      calleesOf(callee.code()).forEach(visit);
    }
  };
  wanted.filter(({ name }) => !isElsewhere(name)).forEach(visit);
  return {
    functions: namesOf([...held.keys()]),
    imports: namesOf([...imports]),
    encode: () => assemble([...held.values()], [...imports], [...held.keys()]),
  };
}

/** By their routines and imports. Later machines of a process find the modules of the first, already optimised. */
const routineModules = new Map<string, object>();

/** Turns generated functions into callable ones that share one memory and one table. Each routine is linked once. */
export class Linker {
  private readonly entries = createTable(FIRST_TABLE_LENGTH);
  /** It grows as it is filled, since each instance that imports it pays for its whole length. */
  readonly table: WasmTable = {
    set: (index, value) => {
      const { entries } = this;
      while (index >= entries.length && entries.length < TABLE_LENGTH) entries.grow(entries.length);
      entries.set(index, value);
    },
  };
  private readonly linked = new Map<string, WasmFunction>();

  /** `standIn` serves for every host function that is not provided. */
  constructor(
    private readonly memory: WasmMemory,
    private readonly standIn?: WasmFunction,
  ) {}

  provide<A extends (number | bigint)[]>({ imported }: HostFunction, implementation: (...args: A) => unknown): void {
    this.linked.set(imported.name, implementation as WasmFunction);
  }

  get(callee: Callee): WasmFunction {
    const known = this.linked.get(callee.name);
    if (known) return known;
    this.prepare([callee]);
    return this.linked.get(callee.name) as WasmFunction;
  }

  /** `name` is one of the module's functions. */
  getPrebuilt(prebuilt: PrebuiltModule, name: string): WasmFunction {
    if (!this.linked.has(name)) this.add(prebuilt);
    return this.linked.get(name) as WasmFunction;
  }

  link(functions: readonly Code[]): WasmFunction[] {
    return this.instantiate(compileModule(functions)) as WasmFunction[];
  }

  /** `given` are its imports that are no routines. Gives undefined where `prepareFor` gives false. */
  instantiate(compiled: CompiledModule, given = NONE_GIVEN): WasmFunction[] | undefined {
    return this.prepareFor(compiled, given) ? this.start(compiled.module, compiled.imports, given) : undefined;
  }

  /** Links the routines that a module calls. Gives false if only the thread which compiled it has defined one. */
  prepareFor({ imports }: CompiledModule, given = NONE_GIVEN): boolean {
    const missing = imports.filter((name) => !given.has(name) && !this.has(name));
    const callees = missing.flatMap((name) => routineNamed(name) ?? []);
    if (callees.length < missing.length) return false;
    this.prepare(callees);
    return true;
  }

  /** Links routines, and whatever they call that is not linked yet, in one module: that is quicker than one each. */
  prepare(wanted: readonly Callee[]): void {
    const { functions, imports, encode } = gather(wanted, (name) => this.has(name));
    if (functions.length === 0) return;
    const key = `${functions};${imports}`;
    const module = routineModules.get(key) ?? compile(encode());
    routineModules.set(key, module);
    this.add({ module, functions, imports });
  }

  /** Whether it is linked, which a prebuilt routine is from now on. */
  private has(name: string): boolean {
    if (this.linked.has(name)) return true;
    const prebuilt = prebuiltModule(name);
    if (prebuilt) this.add(prebuilt);
    return prebuilt !== undefined;
  }

  private add({ module, functions, imports }: Omit<PrebuiltModule, "notes">): void {
    const made = this.start(module, imports);
    for (let index = 0; index < made.length; index++) {
      if (!this.linked.has(functions[index])) this.linked.set(functions[index], made[index]);
    }
  }

  private start(module: object, imports: readonly string[], given = NONE_GIVEN): WasmFunction[] {
    const functions = imports.map((name) => {
      const found = given.get(name) ?? (this.has(name) ? this.linked.get(name) : this.standIn);
      if (!found) throw new Error(`the ${name} was not provided`);
      return found;
    });
    return Object.values(instantiate(module, { env: { ...functions, memory: this.memory, table: this.entries } }));
  }
}

/** `routines` are what the first of `functions` stand for. */
function assemble(
  functions: readonly Code[],
  imports: readonly Callee[],
  routines: readonly Callee[],
  tier?: Tier,
): Uint8Array {
  const indices = new Map([...imports, ...routines].map((callee, index) => [callee, index]));
  return encodeModule({ imports, functions, indices, tier });
}

function calleesOf(code: Code): Callee[] {
  return code.calls.map(({ callee }) => callee);
}

const namesOf = (callees: readonly Callee[]): string[] => callees.map(({ name }) => name);
