/** Chooses what to compile together: the blocks that have run, from a hot one to the ends of its function. */
import { PAGE_BYTES } from "../../memory/layout.ts";
import type { Mmu } from "../../memory/mmu.ts";
import type { Heap } from "../../wasm/field.ts";
import { type CodeCache, pageOf } from "../cache/code-cache.ts";
import { block, HEADER_BYTES, RELATIVE_SIZE_SHIFT, STEP_BYTES, step } from "../cache/layout.ts";
import { FLOWS } from "../isa/row.ts";
import { Mode, Seg, segmentAt, segmentFields } from "../layout.ts";
import { codeSizeOf } from "../mode.ts";
import { type Departure, isSwitch, MAX_PAGES, NO_PAGE, type Plan, type PlannedNode } from "./region.ts";
import type { Targets } from "./targets.ts";

/** The code generator recurses along paths, so the guest may not make them as long as it likes. */
const MAX_NODES = 1200;
const LONGEST_CHAIN = 100;
const MAX_GUESSES = 8;
/** An optimised region sends an indirect jump with more targets than this through a switch. */
const MOST_WITHOUT_SWITCH = 5;
/** Of an indirect transfer's targets, this many can be departures. */
const GUESSED_DEPARTURES = 3;
const NONE: readonly Departure[] = [];

/** A function that calls nothing and is no longer than this is compiled again for each caller. */
const SMALL_FUNCTION = 40;

/** A warm block belongs in the region; a compiled one is the entry of another. */
export type Warmth = "cold" | "warm" | "compiled";

export interface Policy {
  readonly maxInstructions: number;
  /** An optimised region has switches and departures. */
  readonly optimised: boolean;
  classify(candidate: number): Warmth;
}

/** The jumps that lead to one switch. */
interface Group {
  readonly jumps: PlannedNode[];
  readonly targets: Set<PlannedNode>;
}

/** What a planner reads. */
export interface Sources {
  readonly heap: Heap;
  readonly mmu: Mmu;
  readonly cache: CodeCache;
  readonly targets: Targets;
}

/** Plans from a block in the present code segment. It only looks at the TLB, since filling it is something that the guest can notice. */
export class Planner {
  private readonly nodes = new Map<number, PlannedNode>();
  private readonly pages: { offset: number; host: number }[] = [];
  private size = 0;
  private readonly mode: number;
  private readonly heap: Heap;
  private readonly anchorInPage: number;

  constructor(
    private readonly sources: Sources,
    private readonly policy: Policy,
    private readonly hot: number,
    private readonly anchor: bigint,
  ) {
    const { heap } = sources;
    this.heap = heap;
    const host = heap.get(block.host, hot);
    this.mode = heap.get(block.mode, hot);
    this.anchorInPage = host % PAGE_BYTES;
    this.pages.push({ offset: -this.anchorInPage, host: pageOf(host) });
  }

  plan(): Plan | undefined {
    const first = this.addNode(0, this.hot);
    if (!first) return undefined;
    first.entry = true;
    this.explore(first);
    const nodes = [...this.nodes.values()];
    for (const node of nodes) this.trim(node);
    for (const node of nodes) this.connect(node);
    for (const node of nodes) this.connectReturns(node);
    if (this.policy.optimised) nodes.push(...this.addSwitches(nodes));
    this.markEntries(nodes);
    return { mode: this.mode, anchor: this.anchor, nodes, pages: this.pages, size: this.size };
  }

  /** The rest of the function, nearest first, and then the small functions that it calls. */
  private explore(first: PlannedNode): void {
    const callees: number[] = [];
    this.spread([first], "warm", this.policy.maxInstructions, callees);
    for (const offset of new Set(callees)) {
      const found = this.nodes.has(offset) ? 0 : this.blockAt(offset);
      if (
        !found ||
        this.size >= this.policy.maxInstructions ||
        this.nodes.size >= MAX_NODES ||
        this.policy.classify(found) === "cold"
      )
        continue;
      const sizeBefore = this.size;
      const callee = this.addNode(offset, found);
      if (!callee) continue;
      const added = [callee];
      if (this.spread(added, "compiled", sizeBefore + SMALL_FUNCTION)) continue;
      for (const node of added) this.nodes.delete(node.offset);
      this.size = sizeBefore;
    }
  }

  /** Follows all but calls, whose targets it lists. Gives false at `limit`, or at a call with no list to take it. */
  private spread(queue: PlannedNode[], accepted: Warmth, limit: number, callees?: number[]): boolean {
    for (const node of queue) {
      const { flow } = node;
      if (!callees && (flow === "call" || node.indirect)) return false;
      const onward = this.transfersOf(node);
      if (flow === "call") callees?.push(...onward.splice(0));
      if (flow !== "jump" && flow !== "return") onward.push(node.end);
      for (const offset of onward) {
        const found = this.nodes.has(offset) ? 0 : this.blockAt(offset);
        const kind = found ? this.policy.classify(found) : "cold";
        if (kind !== "warm" && kind !== accepted) continue;
        if (this.size >= limit || this.nodes.size >= MAX_NODES) return false;
        const next = this.addNode(offset, found);
        if (next) queue.push(next);
      }
    }
    return true;
  }

  private transfersOf(node: PlannedNode): number[] {
    if (node.target !== undefined) return [node.target];
    const seen = node.indirect ? this.sources.targets.of(node.block) : undefined;
    if (!seen) return [];
    const ranked = [...seen].sort((a, b) => b[1] - a[1]);
    if (!this.policy.optimised || node.flow === "call") ranked.splice(MAX_GUESSES);
    return ranked.map(([distance]) => node.end + distance).filter(fitsOffset);
  }

  private addNode(offset: number, source: number): PlannedNode | undefined {
    const { heap } = this;
    if (heap.get(block.marked, source)) return undefined;
    const secondPage = heap.get(block.secondPage, source);
    const end = offset + heap.get(block.bytes, source);
    const page = this.pageIndex(offset);
    const lastPage = this.pageIndex(end - 1);
    if (lastPage < 0 || (secondPage && this.pages[lastPage].host !== secondPage)) return undefined;
    const steps = heap.get(block.steps, source);
    const ending = heap.get(block.ending, source);
    const distance = heap.get(step.immediate, source + HEADER_BYTES + (steps - 1) * STEP_BYTES) | 0;
    const node: PlannedNode = {
      offset,
      end,
      page,
      lastPage,
      target: this.relativeTarget(end + distance, 8 * (ending >> RELATIVE_SIZE_SHIFT)),
      successors: [],
      entry: false,
      index: this.nodes.size,
      block: source,
      flow: FLOWS[ending & ((1 << RELATIVE_SIZE_SHIFT) - 1)],
      indirect: heap.get(block.indirect, source) !== 0,
      departures: NONE,
    };
    this.nodes.set(offset, node);
    this.size += steps;
    return node;
  }

  /** An operand size of 0 means that the instruction has no relative target. */
  private relativeTarget(target: number, operandSize: number): number | undefined {
    if (operandSize < codeSizeOf(this.mode)) return undefined;
    if (this.mode & (Mode.Code64 | Mode.Flat)) return fitsOffset(target) ? target : undefined;
    const anchor = Number(this.anchor);
    const ip = operandSize === 16 ? (anchor + target) & 0xffff : (anchor + target) >>> 0;
    const within = ip <= this.heap.get(segmentFields.limit, segmentAt(Seg.CS));
    return within && fitsOffset(ip - anchor) ? ip - anchor : undefined;
  }

  /** Gives 0 if none was decoded there. */
  private blockAt(offset: number): number {
    const page = this.pageIndex(offset);
    return page < 0 ? 0 : this.sources.cache.find(this.pages[page].host + offset - this.pages[page].offset, this.mode);
  }

  /** Gives -1 if the page is not in the TLB, or the region has too many. */
  private pageIndex(offset: number): number {
    const start = offset - ((offset + this.anchorInPage) & (PAGE_BYTES - 1));
    let known = this.pages.length - 1;
    while (known >= 0 && this.pages[known].offset !== start) known--;
    if (known >= 0 || this.pages.length === MAX_PAGES) return known;
    const { heap } = this;
    const long = this.mode & Mode.Code64;
    const base = long ? 0n : heap.getBig(segmentFields.base, segmentAt(Seg.CS));
    const linear = BigInt.asUintN(long ? 64 : 32, base + this.anchor + BigInt(start));
    const host = this.sources.mmu.peekFetch(linear, (this.mode & Mode.Cpl) === Mode.Cpl);
    return host ? this.pages.push({ offset: start, host }) - 1 : -1;
  }

  /** Ends a node where another begins, so that no instruction is compiled twice. */
  private trim(node: PlannedNode): void {
    for (let index = 1; index < this.heap.get(block.steps, node.block); index++) {
      const offset = node.offset + this.heap.get(step.start, node.block + HEADER_BYTES + index * STEP_BYTES);
      if (!this.nodes.has(offset)) continue;
      Object.assign(node, { end: offset, target: undefined, flow: "next", indirect: false });
      return;
    }
  }

  private connect(node: PlannedNode): void {
    const { flow } = node;
    const offsets = this.transfersOf(node);
    if (flow === "next" || flow === "branch") offsets.push(node.end);
    const hasDepartures = this.policy.optimised && (this.mode & (Mode.Code64 | Mode.Flat)) !== 0;
    for (let index = 0; index < offsets.length; index++) {
      const offset = offsets[index];
      const next = this.nodes.get(offset);
      if (next) node.successors.push(next);
      const page = !next && hasDepartures && index < GUESSED_DEPARTURES ? this.pageIndex(offset) : -1;
      if (page >= 0) node.departures = [...node.departures, { offset, page }];
    }
  }

  /** Jumps that share a target share a switch, as those of a threaded interpreter do. */
  private addSwitches(nodes: readonly PlannedNode[]): PlannedNode[] {
    const groups = new Set<Group>();
    const groupOf = new Map<PlannedNode, Group>();
    for (const jump of nodes.filter(({ indirect, flow }) => indirect && flow === "jump")) {
      const joined = new Set<Group>();
      for (const next of jump.successors) if (groupOf.has(next)) joined.add(groupOf.get(next) as Group);
      const [group = { jumps: [], targets: new Set() }, ...others] = joined;
      group.jumps.push(jump, ...others.flatMap(({ jumps }) => jumps));
      for (const target of [jump.successors, ...others.map(({ targets }) => [...targets])].flat()) {
        group.targets.add(target);
        groupOf.set(target, group);
      }
      for (const other of others) groups.delete(other);
      groups.add(group);
    }
    return [...groups]
      .filter(({ targets }) => targets.size > MOST_WITHOUT_SWITCH)
      .map(({ jumps, targets }, count) => {
        const [first] = jumps;
        const place = {
          end: first.offset,
          page: NO_PAGE,
          lastPage: NO_PAGE,
          entry: false,
          index: nodes.length + count,
        };
        const added = { ...first, ...place, successors: [...targets], departures: NONE };
        for (const jump of jumps) Object.assign(jump, { successors: [added], departures: NONE });
        for (const target of targets) target.entry = true;
        return added;
      });
  }

  /** Offers a call's return address to each return that the callee reaches. */
  private connectReturns(call: PlannedNode): void {
    const back = this.nodes.get(call.end);
    if (call.flow !== "call" || !back) return;
    const reached = new Set(call.successors);
    for (const node of reached) {
      const { flow } = node;
      if (flow === "return") {
        if (node.successors.length < MAX_GUESSES) node.successors.push(back);
        else back.entry = true;
        continue;
      }
      const resumes = flow === "call" || flow === "leave";
      for (const next of resumes ? [this.nodes.get(node.end)] : node.successors) if (next) reached.add(next);
    }
  }

  /** Whatever nothing in the region leads to is an entry, as is the return address of a call that may leave it. */
  private markEntries(nodes: readonly PlannedNode[]): void {
    for (const node of nodes) {
      const back = this.nodes.get(node.end);
      if (back && node.indirect && node.flow === "call") back.entry = true;
    }
    const reached = new Set<PlannedNode>();
    const reach = (from: PlannedNode, depth = 0): void => {
      if (reached.has(from)) return;
      reached.add(from);
      if (depth % LONGEST_CHAIN === LONGEST_CHAIN - 1 && !isSwitch(from)) from.entry = true;
      for (const next of from.successors) reach(next, depth + 1);
    };
    for (const node of nodes.filter(({ entry }) => entry)) reach(node);
    for (const node of nodes) {
      node.entry ||= !reached.has(node);
      reach(node);
    }
  }
}

/** Well inside 32 bits, so that sums of offsets and lengths are too. */
function fitsOffset(offset: number): boolean {
  return Math.abs(offset) < 0x7fff0000;
}
