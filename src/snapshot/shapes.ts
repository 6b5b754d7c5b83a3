/**
 * A shape gives a piece of state its name in the file, and the values that it may have. One description serves for
 * saving, for checking what a stranger's file holds, and for loading.
 */

import { damaged, SnapshotError } from "./error.ts";
import { capturePages, type HeldPages, PAGE, Pages } from "./pages.ts";

/** JSON, with pages. */
export type Data = null | number | boolean | string | Pages | readonly Data[] | { readonly [name: string]: Data };

export interface Shape<T> {
  /** The result shares nothing with the value that could change. */
  save(value: T): Data;
  /** Fills `into` where it is an object. What the data leaves out stays as it is there. */
  load(data: unknown, into: T | undefined, path: string): T;
  /** The name in the file, where the code has come to use another. */
  readonly storedAs?: string;
}

export type ValueOf<S> = S extends Shape<infer T> ? T : never;
type Integers = Uint8Array | Uint16Array | Uint32Array | Int32Array;

const invalid = (path: string): SnapshotError => damaged(`${path} has a value that it cannot hold`);

/** A number, a boolean or a string. */
export function plain<T extends Data>(accepts: (data: unknown) => boolean): Shape<T> {
  return {
    save: (value) => value,
    load(data, _, path) {
      if (!accepts(data)) throw invalid(path);
      return data as T;
    },
  };
}

export const range = (lowest: number, highest: number): Shape<number> =>
  plain((data) => Number.isInteger(data) && (data as number) >= lowest && (data as number) <= highest);
export const real = (lowest: number, highest: number): Shape<number> =>
  plain((data) => typeof data === "number" && data >= lowest && data <= highest);
export const oneOf = <const T extends string | number>(...choices: readonly T[]): Shape<T> =>
  plain((data) => choices.includes(data as T));
export const text = (longest: number): Shape<string> =>
  plain((data) => typeof data === "string" && data.length <= longest);

export const flag = plain<boolean>((data) => typeof data === "boolean");
export const byte = range(0, 0xff);
export const word = range(0, 0xffff);
/** Thirty-two bits, signed or not. */
export const dword = range(-(2 ** 31), 2 ** 32 - 1);
export const count = range(0, Number.MAX_SAFE_INTEGER);

/** Stored in hexadecimal. */
export const qword: Shape<bigint> = {
  save: (value) => value.toString(16),
  load(data, _, path) {
    if (typeof data !== "string" || !/^[\da-f]{1,16}$/.test(data)) throw invalid(path);
    return BigInt(`0x${data}`);
  },
};

/** Adds one value that JSON lacks, and stores it as null. */
export function or<T, const N extends number | undefined>(shape: Shape<T>, none: N): Shape<T | N> {
  return {
    save: (value) => (value === none ? null : shape.save(value as T)),
    load: (data, _, path) => (data === null ? none : shape.load(data, undefined, path)),
  };
}

export const optional = <T>(shape: Shape<T>): Shape<T | undefined> => or(shape, undefined);
export const storedAs = <T>(name: string, shape: Shape<T>): Shape<T> => ({ ...shape, storedAs: name });
/** For an object that others may share, and that is therefore replaced and not filled. */
export const replaced = <T>(shape: Shape<T>): Shape<T> => ({
  save: shape.save,
  load: (data, into, path) => shape.load(data, into && { ...into }, path),
});

/** The same shape for each of several names, which blanks separate. */
export function each<T>(names: string, shape: Shape<T>): Record<string, Shape<T>> {
  // V8 makes no hidden classes for an object without a prototype.
  const fields: Record<string, Shape<T>> = Object.create(null);
  for (const name of names.split(/\s+/)) fields[name] = shape;
  return fields;
}

export function isRecord(data: unknown): data is Readonly<Record<string, unknown>> {
  return typeof data === "object" && data !== null && Object.getPrototypeOf(data) === Object.prototype;
}

export function record<F extends Record<string, Shape<unknown>>>(fields: F): Shape<{ [K in keyof F]: ValueOf<F[K]> }> {
  type Value = { [K in keyof F]: ValueOf<F[K]> };
  // Every start makes all shapes, and few use any.
  let listed: { key: string; shape: Shape<unknown>; name: string }[] | undefined;
  let names: Set<string> | undefined;
  const entries = () => {
    listed ??= Object.entries(fields).map(([key, shape]) => ({ key, shape, name: shape.storedAs ?? key }));
    return listed;
  };
  return {
    save(value) {
      const missed = Object.keys(value).find((key) => !Object.hasOwn(fields, key));
      if (missed !== undefined) throw new Error(`snapshots do not know the field ${missed}`);
      return Object.fromEntries(entries().map(({ key, shape, name }) => [name, shape.save(value[key])]));
    },
    load(data, into, path) {
      if (!isRecord(data)) throw invalid(path);
      names ??= new Set(entries().map(({ name }) => name));
      const unknown = Object.keys(data).find((name) => !names?.has(name));
      if (unknown !== undefined) {
        const name = unknown.slice(0, 40).replace(/[^\w.:-]/g, "?");
        throw new SnapshotError(`needs a newer taskgate: this one does not know ${path}.${name}`);
      }
      const value: Record<string, unknown> = into ?? {};
      for (const { key, shape, name } of entries()) {
        if (Object.hasOwn(data, name)) value[key] = shape.load(data[name], value[key], `${path}.${name}`);
        else if (into === undefined) throw damaged(`${path}.${name} is missing`);
      }
      return value as Value;
    },
  };
}

/** An array whose length changes. */
export function list<T>(item: Shape<T>, longest: number): Shape<readonly T[]> {
  return {
    save: (values) => values.map((value) => item.save(value)),
    load(data, _, path) {
      if (!Array.isArray(data) || data.length > longest) throw invalid(path);
      return data.map((entry) => item.load(entry, undefined, `${path}[]`));
    },
  };
}

/** An array, typed or not, that keeps its length. */
export function fixed<T>(item: Shape<T>): Shape<{ [index: number]: T; readonly length: number }> {
  return {
    save: (values) => Array.from(values, (value) => item.save(value)),
    load(data, into, path) {
      if (into === undefined || !Array.isArray(data) || data.length > into.length) throw invalid(path);
      for (let index = 0; index < data.length; index++) {
        into[index] = item.load(data[index], into[index], `${path}[${index}]`);
      }
      return into;
    },
  };
}

export const pages = (longest: number): Shape<Pages> =>
  plain((data) => data instanceof Pages && data.byteLength <= longest);

/** Bytes of any length up to a limit. */
export const blob = (longest: number): Shape<Uint8Array> => ({
  save: (bytes) => capturePages(bytes.slice(), { isBrief: true }),
  load(data, _, path) {
    const stored = pages(longest).load(data, undefined, path);
    return stored.copyTo(new Uint8Array(stored.byteLength));
  },
});

const bytesIn = ({ buffer, byteOffset, byteLength }: Integers) => new Uint8Array(buffer, byteOffset, byteLength);
const latestCaptures = new WeakMap<Integers, HeldPages>();

/** A large typed array that may hold anything. It may have been shorter when it was saved. */
export const buffer: Shape<Integers> = {
  save(values) {
    const captured = capturePages(bytesIn(values), { since: latestCaptures.get(values) });
    if (values.byteLength > PAGE) latestCaptures.set(values, captured);
    return captured;
  },
  load(data, into, path) {
    if (into === undefined) throw invalid(path);
    const stored = pages(into.byteLength).load(data, undefined, path);
    stored.copyTo(bytesIn(into).subarray(0, stored.byteLength));
    return into;
  },
};

/** Calls `visit` for each page that the data keeps in memory. */
export function forEachPage(data: Data, visit: (page: Uint8Array) => void): void {
  if (!(data instanceof Pages)) {
    if (typeof data === "object" && data !== null) for (const part of Object.values(data)) forEachPage(part, visit);
    return;
  }
  for (let index = 0; index < data.count; index++) {
    const page = data.page(index);
    if (page !== undefined) visit(page);
  }
}
