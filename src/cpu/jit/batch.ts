/** Planned regions as one flat array, which is cheap to pass to another thread, and their compilation to a module. */
import type { Heap } from "../../wasm/field.ts";
import { type CompiledModule, encodeFunctions } from "../../wasm/linker.ts";
import { Tier } from "../../wasm/module.ts";
import { compile, compileAsync, hasTailCalls } from "../../wasm/platform.ts";
import { REGION_SIGNATURE } from "../cache/layout.ts";
import { decode, type Instruction } from "../decode/decoder.ts";
import { engine, Mode } from "../layout.ts";
import { codeSizeOf } from "../mode.ts";
import { type Departure, isSwitch, type Link, type Node, type Plan, type PlannedNode, type Region } from "./region.ts";
import { type Licence, RegionCompiler } from "./region-compiler.ts";

/** No offset is this far from an anchor. */
const NO_TARGET = -(2 ** 31);

export interface CompiledBatch extends CompiledModule {
  /** For each region, `RegionCompiler.selectors`. */
  readonly selectors: readonly number[][];
  /** The size of all their code. */
  readonly bytes: number;
}

/** Where a departure can go directly: to a node of a region in the batch, or to an entry of an imported one. */
export type Destination =
  | { readonly member: number; readonly node: number }
  | { readonly imported: number; readonly selector: number; readonly anchorOffset: number };

export const importName = (imported: number): string => `region ${imported}`;
export const isImportName = (name: string): boolean => /^region \d/.test(name);

export interface Packing {
  isCareful(node: PlannedNode): boolean;
  profileOf(node: PlannedNode): number;
  /** These two are for optimised regions. */
  readonly licence?: Licence;
  destinationOf?(departure: Departure): Destination | undefined;
}

/** Appends a region, with a copy of its instructions' bytes. */
export function packRegion(words: number[], heap: Heap, { mode, anchor, nodes, pages }: Plan, packing: Packing): void {
  words.push(packing.licence?.slot ?? 0, packing.licence?.serial ?? 0);
  words.push(Number(anchor >> 32n), Number(anchor & 0xffffffffn), mode, heap.get(engine.model), pages.length);
  for (const { offset, host } of pages) words.push(offset, host);
  words.push(nodes.length);
  const indices = new Map<PlannedNode, number>();
  for (const node of nodes) indices.set(node, indices.size);
  for (const node of nodes) {
    const { offset, end, page, lastPage, target, successors } = node;
    words.push(offset, end, page, lastPage, target ?? NO_TARGET, Number(node.entry), Number(packing.isCareful(node)));
    words.push(packing.profileOf(node));
    for (let at = offset; at < end; at++) {
      const holder = pages[at >= pages[lastPage].offset ? lastPage : page];
      words.push(heap.u8[holder.host + at - holder.offset]);
    }
    words.push(successors.length);
    for (const next of successors) words.push(indices.get(next) as number);
    const countAt = words.push(0) - 1;
    for (const departure of node.departures) {
      const to = packing.destinationOf?.(departure);
      if (!to) continue;
      words[countAt]++;
      words.push(departure.offset, departure.page);
      if ("member" in to) words.push(to.member, to.node, 0);
      else words.push(~to.imported, to.selector, to.anchorOffset);
    }
  }
}

interface PackedLink extends Departure {
  readonly from: Node;
  /** A member's index, or an import's with its bits inverted. */
  readonly unit: number;
  /** A member's node, or an import's selector. */
  readonly entry: number;
  readonly anchorOffset: number;
}

function unpackRegion(next: () => number, links: PackedLink[]): Region {
  const list = <T>(read: () => T): T[] => {
    const items: T[] = [];
    for (let left = next(); left > 0; left--) items.push(read());
    return items;
  };
  const anchor = BigInt.asUintN(64, (BigInt(next()) << 32n) + BigInt(next() >>> 0));
  const [mode, model] = [next(), next()];
  const pages = list(() => ({ offset: next(), host: next() >>> 0 }));
  const edges: number[][] = [];
  const nodes = list((): Node => {
    const [offset, end, page, lastPage, stated] = [next(), next(), next(), next(), next()];
    const [entry, careful, profile] = [next() !== 0, next() !== 0, next() >>> 0];
    for (let at = 0; at < end - offset; at++) bytes[at] = next();
    const instructions: Instruction[] = [];
    for (let at = 0; at < end - offset; ) {
      const instruction = decode(bytes, at, end - offset, codeSizeOf(mode), model);
      if (!instruction) break;
      instructions.push(instruction);
      at += instruction.length;
    }
    edges.push(list(next));
    const target = stated === NO_TARGET ? undefined : stated;
    const from: Node = {
      offset,
      end,
      page,
      lastPage,
      target,
      successors: [],
      entry,
      instructions,
      careful,
      profile,
      resume: undefined,
      links: [],
    };
    list(() => links.push({ from, offset: next(), page: next(), unit: next(), entry: next(), anchorOffset: next() }));
    return from;
  });
  for (let index = 0; index < nodes.length; index++)
    for (const to of edges[index]) nodes[index].successors.push(nodes[to]);
  if (mode & (Mode.Code64 | Mode.Flat)) connectResumes(nodes);
  return { mode, anchor, nodes, pages };
}

/** Of the node that is being unpacked. */
const bytes = new Uint8Array(512);

function connectResumes(nodes: readonly Node[]): void {
  const nodeAt = new Map(nodes.filter((node) => !isSwitch(node)).map((node) => [node.offset, node]));
  for (const node of nodes) {
    const staysInside = node.target !== undefined && node.successors.length > 0;
    if (node.instructions.at(-1)?.row.flow === "call" && !staysInside) node.resume = nodeAt.get(node.end);
    if (node.resume) node.resume.entry = true;
  }
}

function encodeBatch(words: Int32Array, tier?: Tier): Omit<CompiledBatch, "module"> & { encoded: Uint8Array } {
  let at = 0;
  const next = (): number => words[at++];
  const links: PackedLink[] = [];
  const compilers: RegionCompiler[] = [];
  while (at < words.length) {
    const licence = { slot: next(), serial: next() };
    compilers.push(new RegionCompiler(unpackRegion(next, links), licence.slot ? licence : undefined));
  }
  const selectors = compilers.map((compiler) => compiler.selectors);
  const own = compilers.map(({ code }) => ({ name: code.name, ...REGION_SIGNATURE }));
  const imported: Link["callee"][] = [];
  for (const { from, offset, page, unit, entry, anchorOffset } of links) {
    if (!from.resume && !hasTailCalls()) continue;
    if (unit < 0) imported[~unit] ??= { name: importName(~unit), ...REGION_SIGNATURE };
    const to =
      unit < 0
        ? { callee: imported[~unit], selector: entry, anchorOffset }
        : {
            callee: own[unit],
            selector: selectors[unit][entry],
            anchorOffset: compilers[unit].region.nodes[entry].offset,
          };
    from.links.push({ offset, page, ...to });
  }
  const functions = compilers.map((compiler) => compiler.compile());
  const size = functions.reduce((sum, { out }) => sum + out.length, 0);
  return { ...encodeFunctions(functions, own, tier), selectors, bytes: size };
}

/** Needs nothing but the array. */
export function compileBatch(words: Int32Array, tier?: Tier): CompiledBatch {
  const { encoded, ...rest } = encodeBatch(words, tier);
  return { module: compile(encoded), ...rest };
}

/** Where V8 reads compilation hints, this ends once its optimiser has made all the machine code. */
export async function optimiseBatch(words: Int32Array): Promise<CompiledBatch> {
  const { encoded, ...rest } = encodeBatch(words, Tier.Optimised);
  return { module: await compileAsync(encoded), ...rest };
}
