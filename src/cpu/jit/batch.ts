/** Planned regions as one flat array, which is cheap to pass to another thread, and their compilation to a module. */
import type { Heap } from "../../wasm/field.ts";
import { type CompiledModule, encodeFunctions } from "../../wasm/linker.ts";
import { Tier } from "../../wasm/module.ts";
import { compile, compileAsync, hasTailCalls } from "../../wasm/platform.ts";
import { REGION_SIGNATURE } from "../cache/layout.ts";
import { decode, type Instruction } from "../decode/decoder.ts";
import { engine, Mode } from "../layout.ts";
import { codeSizeOf } from "../mode.ts";
import {
  type Departure,
  hostAt,
  isSwitch,
  type Link,
  type Node,
  type Plan,
  type PlannedNode,
  type Region,
} from "./region.ts";
import { type Licence, RegionCompiler } from "./region-compiler.ts";
import { Words } from "./words.ts";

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

const words = new Words();

/** Each region comes with a copy of its instructions' bytes. */
export function packRegions(heap: Heap, plans: readonly Plan[], packingOf: (index: number) => Packing): Int32Array {
  for (let index = 0; index < plans.length; index++) packRegion(heap, plans[index], packingOf(index));
  return words.take();
}

function packRegion(heap: Heap, plan: Plan, packing: Packing): void {
  const { mode, anchor, nodes, pages } = plan;
  words.add(packing.licence?.slot ?? 0);
  words.add(packing.licence?.serial ?? 0);
  words.add(Number(anchor >> 32n));
  words.add(Number(anchor & 0xffffffffn));
  words.add(mode);
  words.add(heap.get(engine.model));
  words.add(pages.length);
  for (const { offset, host } of pages) {
    words.add(offset);
    words.add(host);
  }
  words.add(nodes.length);
  for (const node of nodes) {
    const { successors } = node;
    words.add(node.offset);
    words.add(node.end);
    words.add(node.page);
    words.add(node.lastPage);
    words.add(node.target ?? NO_TARGET);
    words.add(Number(node.entry));
    words.add(Number(packing.isCareful(node)));
    words.add(packing.profileOf(node));
    if (!isSwitch(node)) packBytes(heap, plan, node);
    words.add(successors.length);
    for (let at = 0; at < successors.length; at++) words.add(successors[at].index);
    packDepartures(node, packing);
  }
}

/** Four to a word. */
function packBytes({ u8, view }: Heap, plan: Plan, node: PlannedNode): void {
  const start = hostAt(plan, node);
  const length = node.end - node.offset;
  if (node.lastPage === node.page && start + length + 3 < u8.length) {
    for (let at = 0; at < length; at += 4) words.add(view.getInt32(start + at, true));
    return;
  }
  const last = plan.pages[node.lastPage];
  let word = 0;
  for (let at = 0; at < length; at++) {
    const inLast = node.offset + at - last.offset;
    word |= u8[inLast >= 0 ? last.host + inLast : start + at] << (8 * (at & 3));
    if ((at & 3) < 3 && at + 1 < length) continue;
    words.add(word);
    word = 0;
  }
}

function packDepartures({ departures }: PlannedNode, packing: Packing): void {
  const countAt = words.length;
  words.add(0);
  for (let at = 0; at < departures.length; at++) {
    const to = packing.destinationOf?.(departures[at]);
    if (!to) continue;
    words.increment(countAt);
    const place = "member" in to ? [to.member, to.node, 0] : [~to.imported, to.selector, to.anchorOffset];
    for (const word of [departures[at].offset, departures[at].page, ...place]) words.add(word);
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
    for (let at = 0; at < end - offset; at += 4) bytesView.setInt32(at, next(), true);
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
const bytesView = new DataView(bytes.buffer);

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
