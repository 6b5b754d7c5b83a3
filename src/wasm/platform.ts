/** The part of the WebAssembly JavaScript API that we use, typed here so that the core needs no DOM or Node types. */

export type WasmFunction = (...args: (number | bigint)[]) => number;

export interface WasmMemory {
  readonly buffer: ArrayBuffer;
}

export interface WasmTable {
  set(index: number, value: WasmFunction | null): void;
}

interface Growable {
  grow(by: number): void;
}

type GrowableTable = WasmTable & Growable & { readonly length: number };

declare const WebAssembly: {
  Memory: new (limits: { initial: number; maximum: number; shared: boolean }) => WasmMemory & Growable;
  Table: new (limits: { initial: number; element: "anyfunc" }) => GrowableTable;
  Module: new (bytes: Uint8Array) => object;
  compile(bytes: Uint8Array): Promise<object>;
  validate(bytes: Uint8Array): boolean;
  Instance: new (module: object, imports: object) => { exports: Record<string, WasmFunction> };
};

declare const process: { readonly memoryUsage: { rss(): number } };

const WASM_PAGE_BYTES = 0x10000;

/**
 * V8 charges a memory at its full size, though few of its pages are ever touched, and so collects all garbage whenever
 * one is made. Node 20 does not charge for a shared one, nor Node 26 for what it grows by. No other thread sees ours.
 * We avoid the charge only where we can tell what the memories really take, and so set off the collection ourselves.
 */
export const IS_MEMORY_SHARED = typeof process === "object" && process.memoryUsage !== undefined;

/** The growth outside its heap that makes V8 collect. */
const UNCOLLECTED_BYTES = 64 << 20;
/** The least that the process has taken since we last set off a collection. */
let leastResident: number | undefined;

function hasProcessGrown(): boolean {
  try {
    const resident = process.memoryUsage.rss();
    leastResident = Math.min(leastResident ?? resident, resident);
    if (resident - leastResident < UNCOLLECTED_BYTES) return false;
    leastResident = resident;
  } catch {
    // The system does not say, as Linux without /proc.
  }
  return true;
}

export function createMemory(bytes: number): WasmMemory {
  const pages = Math.ceil(bytes / WASM_PAGE_BYTES);
  if (!IS_MEMORY_SHARED) return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: false });
  // This is the charge for the earlier ones. It is never touched, so it costs only address space.
  if (hasProcessGrown()) new ArrayBuffer(2 * UNCOLLECTED_BYTES);
  const memory = new WebAssembly.Memory({ initial: 1, maximum: pages, shared: true });
  memory.grow(pages - 1);
  return memory;
}

export function createTable(length: number): GrowableTable {
  return new WebAssembly.Table({ initial: length, element: "anyfunc" });
}

let aroundCompiling = (work: () => object): object => work();

/** For a host that sets its engine's options for the modules of this thread. */
export function wrapCompiling(wrapper: typeof aroundCompiling): void {
  aroundCompiling = wrapper;
}

export function compile(bytes: Uint8Array): object {
  return aroundCompiling(() => new WebAssembly.Module(bytes));
}

export function compileAsync(bytes: Uint8Array): Promise<object> {
  return WebAssembly.compile(bytes);
}

/** A module whose one function ends in a tail call of itself. */
const TAIL_CALL_PROBE = [0, 97, 115, 109, 1, 0, 0, 0, 1, 4, 1, 96, 0, 0, 3, 2, 1, 0, 10, 6, 1, 4, 0, 18, 0, 11];
let tailCalls: boolean | undefined;

export function hasTailCalls(): boolean {
  tailCalls ??= WebAssembly.validate(Uint8Array.from(TAIL_CALL_PROBE));
  return tailCalls;
}

export function instantiate(module: object, imports: object): Record<string, WasmFunction> {
  return new WebAssembly.Instance(module, imports).exports;
}
