/**
 * Plans the hottest code again, now that more is known of it: a region for each of the guest's functions, many to a
 * module, calling each other directly.
 */
import { PAGE_BYTES } from "../../memory/layout.ts";
import { block } from "../cache/layout.ts";
import { Mode, registers } from "../layout.ts";
import type { BackgroundCompiler, CompileQueue } from "./background.ts";
import { LinkedBatch } from "./linked-batch.ts";
import { Planner, type Sources, type Warmth } from "./planner.ts";
import { hostAt, isSwitch, type Plan } from "./region.ts";
import type { Batch, Unit, Units } from "./units.ts";

const MAX_SIZE = 5000;
/** The price doubles with this many instructions that wait for the compiler. */
const DOUBLING_BACKLOG = 1500;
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
/** The targets that compiled code has missed are read once in this many plans. */
const PLANS_PER_COLLECTION = 3;
/** A plan with this many instructions is large. */
const PRUNED_SIZE = 1000;
/** Of the abandons that the JIT hears of at once, as instructions run slowly. */
const ABANDONS_COST = 3_000_000;

const wrapped = (rip: bigint, mode: number): bigint => BigInt.asUintN(mode & Mode.Code64 ? 64 : 32, rip);

export class Optimiser {
  private waiting: Unit[] = [];
  private waitingSize = 0;
  private plans = 0;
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
    if (this.plans++ % PLANS_PER_COLLECTION === 0) this.sources.targets.collect();
    const plan = this.plan(hot, this.sources.heap.getBig(registers.rip), optimised);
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

  /**
   * `start` is the RIP of one of the unit's blocks, which it has often abandoned. Once that has cost as much as the unit
   * does, it is planned afresh, and runs on meanwhile.
   */
  abandonedIn(unit: Unit, held: number, start: bigint): void {
    const { units } = this;
    const [first] = unit.blocks;
    if (++unit.abandons * ABANDONS_COST < unit.size * this.priceOf(unit.size) || this.isWaiting(first)) return;
    const anchor = start - BigInt(unit.offsets[unit.blocks.indexOf(held)]);
    const plan = !units.full && this.isAt(first, anchor) && this.plan(first, anchor, true);
    if (plan) this.addWithCallees(plan).replaces = unit;
    else units.discard(unit);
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
    const batch = new LinkedBatch(this.sources, this.units, this.waiting).pack();
    const size = this.waitingSize;
    this.waiting = [];
    this.waitingSize = 0;
    if (batch.units.length === 0) return;
    if (this.queue?.submit(batch.words)) this.submitted = { batch, size };
    else fallback(batch);
  }

  /** Whether the block is what the processor would run at this RIP, as far as the TLB tells. */
  private isAt(candidate: number, rip: bigint): boolean {
    const { heap, mmu } = this.sources;
    const mode = heap.get(registers.mode);
    if (mode !== heap.get(block.mode, candidate) || !(mode & (Mode.Code64 | Mode.Flat))) return false;
    if (rip !== wrapped(rip, mode)) return false;
    const inPage = rip % BigInt(PAGE_BYTES);
    const page = mmu.peekFetch(rip - inPage, (mode & Mode.Cpl) === Mode.Cpl);
    return page + Number(inPage) === heap.get(block.host, candidate);
  }

  /** How often each instruction of a plan must have run slowly, on average. */
  private priceOf(size: number): number {
    return this.basePrice * (1 + (this.waitingSize + (this.submitted?.size ?? 0) + size / 2) / DOUBLING_BACKLOG);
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

  /** A large plan is made again without what is rare beside its hottest block. */
  private plan(first: number, anchor: bigint, isMerging: boolean): Plan | undefined {
    const { units } = this;
    const rare = units.slowRuns(first) / RARE_RATIO;
    const plan = this.planAbove(rare, first, anchor, isMerging);
    if (!plan || plan.size < PRUNED_SIZE) return plan;
    const hottest = Math.max(...plan.nodes.map((node) => units.slowRuns(node.block)));
    const rarer = Math.min(hottest / RARE_RATIO, this.basePrice);
    return rarer > 2 * rare ? this.planAbove(rarer, first, anchor, isMerging) : plan;
  }

  /** It stops at large optimised units. A merge takes them in, but for other functions. */
  private planAbove(rare: number, first: number, anchor: bigint, isMerging: boolean): Plan | undefined {
    const { units } = this;
    const classify = (candidate: number): Warmth => {
      if (!units.isOptimised(candidate) && (!this.isWarm(candidate) || units.slowRuns(candidate) < rare)) return "cold";
      const stops = ({ optimised, plan, blocks, entries, size }: Unit): boolean => {
        if (!optimised || size <= COPIED_SIZE) return false;
        if (!isMerging) return plan !== undefined || entries.has(candidate);
        return size < MERGED_SIZE && blocks[0] === candidate && !blocks.includes(first) && !this.isJumpedTo(candidate);
      };
      return units.holding(candidate).some(stops) ? "compiled" : "warm";
    };
    return new Planner(this.sources, { maxInstructions: MAX_SIZE, optimised: true, classify }, first, anchor).plan();
  }

  /** Whether look-ups lead to it often, as they do to a part of a function that has no link to it. */
  private isJumpedTo(entry: number): boolean {
    return this.units.slowRuns(entry) > this.basePrice * CALLEE_DISCOUNT;
  }

  private addWithCallees(first: Plan): Unit {
    const { units } = this;
    const plans: Plan[] = [];
    const add = (plan: Plan): Unit => {
      const unit = units.add(plan, true);
      plans.push(plan);
      this.waiting.push(unit);
      this.waitingSize += plan.size;
      return unit;
    };
    const added = add(first);
    for (const caller of plans) {
      for (const departure of caller.nodes.flatMap(({ departures }) => departures)) {
        if (units.full || this.waitingSize > BATCH_SIZE) return added;
        const callee = this.sources.cache.find(hostAt(caller, departure), caller.mode);
        if (units.holding(callee).length === 0 || units.enteredAt(callee)?.optimised || this.isWaiting(callee))
          continue;
        if (units.slowRuns(callee) * CALLEE_DISCOUNT < this.priceOf(0)) continue;
        const anchor = wrapped(caller.anchor + BigInt(departure.offset), caller.mode);
        const plan = this.plan(callee, anchor, false);
        if (plan && this.shortfallOf(plan) <= CALLEE_DISCOUNT) add(plan);
      }
    }
    return added;
  }
}
