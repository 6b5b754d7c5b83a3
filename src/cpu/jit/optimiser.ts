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
const CALLEE_DISCOUNT = 8;
/** No callees come along once this many instructions wait to be sent. */
const BATCH_SIZE = 6000;
/** A jump to the start of an optimised region with more instructions than this is a link, and not a reason to copy it. */
const COPIED_SIZE = 40;

export class Optimiser {
  private waiting: Unit[] = [];
  private waitingSize = 0;
  private submitted: { batch: Batch; size: number } | undefined;
  private readonly queue: CompileQueue | undefined;

  /** `price` is how many runs of a region's entries make each of its instructions worth compiling again. */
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
    const { heap, targets } = this.sources;
    const runs = heap.get(block.runs, hot);
    const owner = this.units.enteredAt(hot) as Unit;
    this.units.postpone(hot, owner.optimised ? 7 * runs : runs / 2 + 1);
    if (this.units.full || this.isWaiting(hot) || runs * CALLEE_DISCOUNT < owner.size * this.price) return;
    targets.collect();
    const plan = this.plan(hot, heap.getBig(registers.rip));
    if (!plan || (owner.optimised && plan.size <= owner.size)) return;
    const counted = this.countedIn(plan, hot);
    const shortfall = (plan.size * this.price) / this.runsOf(counted);
    if (shortfall <= 1) this.addWithCallees(plan);
    else
      for (const entry of counted)
        this.units.postpone(entry, heap.get(block.runs, entry) * Math.max(shortfall - 1, 0.5));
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

  private get price(): number {
    return this.basePrice * (1 + (this.waitingSize + (this.submitted?.size ?? 0)) / BACKLOG);
  }

  private isWaiting(held: number): boolean {
    return this.units.holding(held).some(({ plan, optimised }) => plan && optimised);
  }

  private plan(first: number, anchor: bigint): Plan | undefined {
    const { units } = this;
    // Such a block is only another way into code that is optimised already.
    const isSideDoor = !units.enteredAt(first)?.optimised && units.holding(first).some(({ optimised }) => optimised);
    const classify = (candidate: number): Warmth => {
      if (!this.isWarm(candidate)) return "cold";
      if (isSideDoor && units.enteredAt(candidate)?.optimised) return "compiled";
      const starts = ({ optimised, blocks, size }: Unit): boolean =>
        optimised && blocks[0] === candidate && size > COPIED_SIZE && !blocks.includes(first);
      return units.holding(candidate).some(starts) ? "compiled" : "warm";
    };
    return new Planner(this.sources, { maxInstructions: MAX_SIZE, optimised: true, classify }, first, anchor).plan();
  }

  /** The blocks whose runs the plan would make cheaper. */
  private countedIn({ nodes }: Plan, first: number): number[] {
    const gains = (held: number): boolean => held === first || this.units.enteredAt(held)?.optimised === false;
    return nodes.filter((node) => !isSwitch(node) && gains(node.block)).map((node) => node.block);
  }

  private runsOf(blocks: readonly number[]): number {
    return blocks.reduce((sum, each) => sum + this.sources.heap.get(block.runs, each), 0);
  }

  private addWithCallees(first: Plan): void {
    const { units } = this;
    const price = this.price / CALLEE_DISCOUNT;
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
        const owner = callee ? units.enteredAt(callee) : undefined;
        if (units.holding(callee).length === 0 || owner?.optimised || this.isWaiting(callee)) continue;
        if (owner && this.runsOf([callee]) < owner.size * price) continue;
        const anchor = BigInt.asUintN(caller.mode & Mode.Code64 ? 64 : 32, caller.anchor + BigInt(departure.offset));
        const plan = this.plan(callee, anchor);
        // Runs within the caller's old region were not counted.
        if (plan && (!owner || this.runsOf(this.countedIn(plan, callee)) >= plan.size * price)) add(plan);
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
    for (const [index, plan] of plans.entries()) {
      const isCareful = (node: PlannedNode): boolean => this.units.careful.has(node.block);
      packRegion(words, heap, plan, { isCareful, licence: members[index], destinationOf: destinationIn(plan) });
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
