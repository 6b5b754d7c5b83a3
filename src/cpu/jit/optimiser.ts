/**
 * Plans the hottest code again, now that more is known of it: a region for each of the guest's functions, many to a
 * module, calling each other directly.
 */
import type { WasmFunction } from "../../wasm/platform.ts";
import { block } from "../cache/layout.ts";
import { Mode, registers } from "../layout.ts";
import type { BackgroundCompiler, CompileQueue } from "./background.ts";
import { type Destination, packRegion } from "./batch.ts";
import { Planner, type Sources, type Warmth } from "./planner.ts";
import { type Departure, hostAt, isSwitch, type Plan, type PlannedNode } from "./region.ts";
import type { Batch, Unit, Units } from "./units.ts";

const MAX_SIZE = 5000;
/** The price doubles with this many instructions that wait for the compiler. */
const BACKLOG = 1500;
/** A callee comes along at this much less than the price, since a later one could not be called directly. */
const CALLEE_DISCOUNT = 4;
/** No callees come along once this many instructions wait to be sent. */
const BATCH_SIZE = 6000;
/** An optimised region with more instructions than this is linked to, and not copied. */
const COPIED_SIZE = 100;
/** One with this many is the loop of an interpreter, or the like, which is best kept whole. */
const MERGED_SIZE = 600;
/** A block that ran this many times less than the first is left out. */
const RARE_RATIO = 64;
/** After a plan that was too dear, as a multiple of the runs so far. */
const LONGEST_WAIT = 4;

export class Optimiser {
  private waiting: Unit[] = [];
  private waitingSize = 0;
  private submitted: { batch: Batch; size: number } | undefined;
  private readonly queue: CompileQueue | undefined;

  /** `basePrice` is how often an instruction must have run slowly to be compiled again, if the compiler is idle. */
  constructor(
    private readonly sources: Sources,
    private readonly units: Units,
    private readonly isWarm: (candidate: number) => boolean,
    private readonly basePrice: number,
    background: BackgroundCompiler | undefined,
  ) {
    this.queue = background?.optimiser;
  }

  /** RIP is at the block, which leads into a region. */
  consider(hot: number): void {
    const { units } = this;
    const runs = units.slowRuns(hot);
    const { optimised } = units.enteredAt(hot) as Unit;
    units.postpone(hot, (optimised ? 3 : 0.5) * this.sources.heap.get(block.runs, hot));
    if (units.full || this.isWaiting(hot) || runs < this.priceOf(0)) return;
    this.sources.targets.collect();
    const plan = this.plan(hot, this.sources.heap.getBig(registers.rip));
    if (!plan) return;
    const shortfall = this.shortfallOf(plan);
    if (shortfall <= 1) {
      this.addWithCallees(plan);
      return;
    }
    // Any of its other entries would come to the same plan.
    const wait = Math.min(Math.max(shortfall - 1, 0.5), LONGEST_WAIT);
    for (const { block: held } of plan.nodes) {
      if (units.enteredAt(held)?.optimised !== optimised) continue;
      units.postpone(held, Math.max(this.sources.heap.get(block.runs, held) * wait, this.basePrice));
    }
  }

  /** Links what has been compiled, and sends what has gathered meanwhile. */
  advance(fallback: (batch: Batch) => void): void {
    if (this.submitted) {
      const answer = this.queue?.poll();
      if (answer === undefined) return;
      this.units.link(this.submitted.batch, answer);
      this.submitted = undefined;
    }
    if (this.waiting.length === 0) return;
    const batch = this.pack(this.waiting.filter(({ plan }) => plan));
    const size = this.waitingSize;
    this.waiting = [];
    this.waitingSize = 0;
    if (batch.units.length === 0) return;
    if (this.queue?.submit(batch.words)) this.submitted = { batch, size };
    else fallback(batch);
  }

  /** How often each instruction of a plan must have run slowly, on average. */
  private priceOf(size: number): number {
    return this.basePrice * (1 + (this.waitingSize + (this.submitted?.size ?? 0) + size) / BACKLOG);
  }

  /** Its price over its worth. A unit that is most of it already has nothing to gain at its entries. */
  private shortfallOf({ nodes, size }: Plan): number {
    const { units } = this;
    let worth = 0;
    for (const node of nodes) {
      const owner = units.enteredAt(node.block);
      if (isSwitch(node) || (owner?.optimised && 2 * owner.size > size)) continue;
      worth += units.slowRuns(node.block) * this.sources.heap.get(block.steps, node.block);
    }
    return worth === 0 ? Number.POSITIVE_INFINITY : (size * this.priceOf(size)) / worth;
  }

  private isWaiting(held: number): boolean {
    return this.units.holding(held).some(({ plan, optimised }) => plan && optimised);
  }

  /** From a draft it stops at large optimised units. From one of those it takes them in, but for other functions. */
  private plan(first: number, anchor: bigint): Plan | undefined {
    const { units } = this;
    const isMerging = units.enteredAt(first)?.optimised;
    const rare = units.slowRuns(first) / RARE_RATIO;
    const classify = (candidate: number): Warmth => {
      if (!units.isOptimised(candidate) && (!this.isWarm(candidate) || units.slowRuns(candidate) < rare)) return "cold";
      const stops = ({ optimised, plan, blocks, entries, size }: Unit): boolean => {
        if (!optimised || size <= COPIED_SIZE) return false;
        if (!isMerging) return plan !== undefined || entries.has(candidate);
        return size < MERGED_SIZE && blocks[0] === candidate && units.slowRuns(candidate) < rare;
      };
      return units.holding(candidate).some(stops) ? "compiled" : "warm";
    };
    return new Planner(this.sources, { maxInstructions: MAX_SIZE, optimised: true, classify }, first, anchor).plan();
  }

  private addWithCallees(first: Plan): void {
    const { units } = this;
    const plans: Plan[] = [];
    const add = (plan: Plan): void => {
      plans.push(plan);
      this.waiting.push(units.add(plan, true));
      this.waitingSize += plan.size;
    };
    add(first);
    for (const caller of plans) {
      for (const departure of caller.nodes.flatMap(({ departures }) => departures)) {
        if (units.full || this.waitingSize > BATCH_SIZE) return;
        const callee = this.sources.cache.find(hostAt(caller, departure), caller.mode);
        if (units.holding(callee).length === 0 || units.enteredAt(callee)?.optimised || this.isWaiting(callee))
          continue;
        if (units.slowRuns(callee) * CALLEE_DISCOUNT < this.priceOf(0)) continue;
        const anchor = BigInt.asUintN(caller.mode & Mode.Code64 ? 64 : 32, caller.anchor + BigInt(departure.offset));
        const plan = this.plan(callee, anchor);
        if (plan && this.shortfallOf(plan) <= CALLEE_DISCOUNT) add(plan);
      }
    }
  }

  private pack(members: readonly Unit[]): Batch {
    const { heap, cache } = this.sources;
    const imported = new Map<Unit, WasmFunction>();
    const destinations = new Map<number, Destination | undefined>();
    const destinationAt = (to: number): Destination | undefined => {
      if (!destinations.has(to)) destinations.set(to, this.findDestination(to, members, imported));
      return destinations.get(to);
    };
    const plans = members.map(({ plan }) => plan as Plan);
    const destinationIn = (plan: Plan) => (departure: Departure) =>
      destinationAt(cache.find(hostAt(plan, departure), plan.mode));
    // This makes entries, so it comes before any is packed.
    for (const plan of plans) for (const { departures } of plan.nodes) departures.forEach(destinationIn(plan));
    const words: number[] = [];
    const profileOf = (node: PlannedNode): number =>
      this.units.isOptimised(node.block) ? 0 : this.units.slowRuns(node.block);
    for (const [index, plan] of plans.entries()) {
      const isCareful = (node: PlannedNode): boolean => this.units.careful.has(node.block);
      packRegion(words, heap, plan, {
        isCareful,
        profileOf,
        licence: members[index],
        destinationOf: destinationIn(plan),
      });
    }
    return { units: members, words: Int32Array.from(words), imported };
  }

  /** The start of a member is best, then an entry of an older unit, then any node of a member. */
  private findDestination(
    to: number,
    members: readonly Unit[],
    imported: Map<Unit, WasmFunction>,
  ): Destination | undefined {
    const { heap } = this.sources;
    const holders = this.units.holding(to).filter((unit) => members.includes(unit));
    const started = holders.find(({ blocks }) => blocks[0] === to);
    const owner = to ? this.units.enteredAt(to) : undefined;
    if (!started && owner?.run) {
      owner.isCalled = true;
      imported.set(owner, owner.run);
      const [selector, anchorOffset] = [heap.get(block.entry, to), heap.get(block.anchorOffset, to) | 0];
      return { imported: [...imported.keys()].indexOf(owner), selector, anchorOffset };
    }
    const member = started ?? holders[0];
    if (!member?.plan) return undefined;
    const node = member.plan.nodes.findIndex((each) => each.block === to);
    member.plan.nodes[node].entry = true;
    member.isCalled = true;
    return { member: members.indexOf(member), node };
  }
}
