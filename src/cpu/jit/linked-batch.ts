import type { WasmFunction } from "../../wasm/platform.ts";
import { block } from "../cache/layout.ts";
import { type Destination, packRegions } from "./batch.ts";
import type { Sources } from "./planner.ts";
import { type Departure, hostAt, type Plan, type PlannedNode } from "./region.ts";
import type { Batch, Unit, Units } from "./units.ts";

/** Packs optimised units, with their departures led to each other and to older ones. */
export class LinkedBatch {
  private readonly members: readonly Unit[];
  private readonly imported = new Map<Unit, WasmFunction>();
  /** By block. */
  private readonly destinations = new Map<number, Destination | undefined>();

  constructor(
    private readonly sources: Sources,
    private readonly units: Units,
    planned: readonly Unit[],
  ) {
    this.members = planned.filter(({ plan }) => plan);
  }

  pack(): Batch {
    const { members, units } = this;
    const plans = members.map(({ plan }) => plan as Plan);
    // This makes entries, so it comes before any is packed.
    for (const plan of plans) {
      for (const { departures } of plan.nodes) for (const departure of departures) this.destinationOf(plan, departure);
    }
    const words = packRegions(this.sources.heap, plans, (index) => ({
      isCareful: (node: PlannedNode) => units.careful.has(node.block),
      profileOf: (node: PlannedNode) => (units.isOptimised(node.block) ? 0 : units.slowRuns(node.block)),
      licence: members[index],
      destinationOf: (departure) => this.destinationOf(plans[index], departure),
    }));
    return { units: members, words, imported: this.imported };
  }

  private destinationOf(plan: Plan, departure: Departure): Destination | undefined {
    const to = this.sources.cache.find(hostAt(plan, departure), plan.mode);
    if (to && !this.destinations.has(to)) this.destinations.set(to, this.find(to));
    return this.destinations.get(to);
  }

  /** The start of a member is best, then an entry of an older unit, then any node of a member. */
  private find(to: number): Destination | undefined {
    const { members, imported } = this;
    const { heap } = this.sources;
    const holders = this.units.holding(to).filter((unit) => members.includes(unit));
    const started = holders.find(({ blocks }) => blocks[0] === to);
    const owner = this.units.enteredAt(to);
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
