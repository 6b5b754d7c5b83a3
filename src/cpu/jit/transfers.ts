/**
 * Going from region to region without the dispatcher.
 *
 * A guest's call to another region is a call on the host too, so that the host predicts its return and the caller goes
 * on where it was. Nothing depends on the guest returning: whenever the dispatcher is needed, all open calls end.
 * They also end at an `Exit.Far`, so a call that does return finds the mode and the mapping of code as it left them.
 */
import { TLB_TABLE_BYTES } from "../../memory/layout.ts";
import { fetchTable, type Probe, probe } from "../../memory/tlb.ts";
import type { Code, Label } from "../../wasm/code.ts";
import type { Field } from "../../wasm/field.ts";
import { type Callee, routine } from "../../wasm/routine.ts";
import { type Int, i32, Type } from "../../wasm/value.ts";
import { firstCandidate } from "../cache/filing.ts";
import {
  block,
  EXIT_SHIFT,
  Exit,
  REGION_SIGNATURE,
  SHORTCUT_BITS,
  SHORTCUT_BYTES,
  SHORTCUT_MULTIPLIER,
  SHORTCUTS,
} from "../cache/layout.ts";
import { engine, Mode, registers, Seg, segmentAt, segmentFields } from "../layout.ts";

const { I32, I64 } = Type;

export const BUDGET_MASK = (1 << EXIT_SHIFT) - 1;
/** Of this many shortcuts, one goes the long way to be counted. A prime, so as not to keep step with a loop. */
const SAMPLE_PERIOD = 127;
/** Where a long run spends its budget, the block counts this many runs. Nothing else shows a loop within a region. */
const YIELD_RUNS = 2000;
const LONG_RUN = 20_000;
/** Bounds the use of the host's stack. */
export const MOST_OPEN_CALLS = 48;

/** Where the processor is. */
export class Place {
  readonly rip: Int;
  readonly mode: Int;
  readonly long: Int;
  readonly linear: Int;
  readonly fetch: Probe;
  private readonly addressMask: Int;

  /** `known` holds for a caller that is sure of the ring, and that CS has no base. */
  constructor(code: Code, rip = registers.rip.load(code), known?: { readonly long: boolean; readonly user: boolean }) {
    this.rip = rip;
    this.mode = registers.mode.load(code);
    this.long = known ? i32(Number(known.long)) : code.pin(this.mode.and(Mode.Code64));
    this.addressMask = code.pin(this.long.select(this.rip.like(-1), 0xffffffff));
    const base = known ? 0 : this.long.select(0, segmentFields.base.load(code, segmentAt(Seg.CS)));
    this.linear = code.pin(this.wrapped(this.rip.add(base)));
    const user = known ? i32(Number(known.user)) : this.mode.and(Mode.Cpl).eq(Mode.Cpl);
    this.fetch = probe(code, this.linear, 1, false, user.mul(TLB_TABLE_BYTES).add(fetchTable(false)));
  }

  /** The offset of the shortcut that may lead on from here. */
  get shortcut(): Int {
    const hash = this.linear.toI32().mul(SHORTCUT_MULTIPLIER);
    return hash.shr(32 - SHORTCUT_BITS).mul(SHORTCUT_BYTES);
  }

  wrapped(address: Int): Int {
    return address.and(this.addressMask);
  }

  /** As the first two fields of a header or a shortcut read together. */
  keyOf(host: Int): Int {
    return this.mode.toI64().shl(32).or(host.toI64());
  }
}

export function makeShortcut(code: Code, found: Int, shortcut: Int): void {
  const at = code.pin(shortcut);
  for (const offset of [0, 8]) code.store(64, at, code.load(64, found, offset), SHORTCUTS + offset);
}

/** Gives the block with this key if it leads into a region, or else 0. */
function findCompiled(code: Code, key: Int): Int {
  const found = code.variable(firstCandidate(code, code.pin(key.toI32())));
  code.loop((there) => {
    code.brIf(found.current.isZero(), there);
    code.if(code.load(64, found.current, block.host.at).eq(key), () => {
      found.set(block.region.load(code, found.current).select(found.current, 0));
      code.br(there);
    });
    found.set(block.next.load(code, found.current));
  });
  return found.current;
}

function countRuns(code: Code, found: Int, more: Int | number): Int {
  const runs = code.pin(block.runs.load(code, found).add(more));
  block.runs.store(code, runs, found);
  return runs;
}

/** Counts a block's runs and makes its shortcut. Gives 0 if it is not compiled, or is due to be compiled again. */
const takeLongWay = routine("takeLongWay", [I64, I32], [I32], (code, key, shortcut) => {
  const sampled = code.pin(engine.untilSample.load(code).leS(0));
  code.if(sampled, () => engine.untilSample.store(code, SAMPLE_PERIOD));
  const found = findCompiled(code, key);
  code.if(found.isZero(), () => code.return(0));
  const runs = countRuns(code, found, sampled.select(SAMPLE_PERIOD, 0));
  code.if(sampled.and(runs.ge(block.due.load(code, found))), () => code.return(0));
  makeShortcut(code, found, shortcut);
  code.return(1);
});

const countYield = routine("countYield", [], [], (code) => {
  const place = new Place(code);
  code.if(place.fetch.missed, () => code.return());
  const found = findCompiled(code, code.pin(place.keyOf(place.fetch.host())));
  code.if(found, () => countRuns(code, found, YIELD_RUNS));
});

/** Sets RIP for the region at a place, and gives its slot and its first arguments. Branches to `lost` if there is none. */
function findRegion(code: Code, place: Place, lost: Label): [slot: Int, entry: Int, offset: Int] {
  code.brIf(place.fetch.missed, lost, "unlikely");
  const key = code.pin(place.keyOf(place.fetch.host()));
  const at = code.pin(place.shortcut);
  const untilSample = code.pin(engine.untilSample.load(code).sub(1));
  engine.untilSample.store(code, untilSample);
  code.block((found) => {
    const matches = code.load(64, at, SHORTCUTS).eq(key);
    code.if(matches, () => code.brIf(untilSample.gtS(0), found, "likely"), undefined, "likely");
    code.brIf(code.call(takeLongWay, key, at)[0].isZero(), lost);
  });

  const field = ({ at: offset, bits }: Field): Int => code.load(bits, at, SHORTCUTS + offset);
  const offset = field(block.anchorOffset);
  registers.rip.store(code, place.wrapped(place.rip.sub(offset.toI64S())));
  return [field(block.region), field(block.entry), offset];
}

function runRegion(code: Code, place: Place, budget: Int, depth: Int | number, lost: Label): Int {
  return code.callIndirect(REGION_SIGNATURE, ...findRegion(code, place, lost), budget.toI64(), depth)[0];
}

/** Where a region's result leads. A change of mode comes with an absolute RIP, which the old mode must not wrap. */
function ripAfter(code: Code, result: Int, wrapped: (address: Int) => Int): Int {
  const distance = code.pin(result.shrS(32));
  const stored = registers.rip.load(code);
  return distance.select(wrapped(stored.add(distance)), stored);
}

const hasEnded = (budget: Int): Int => budget.sub(1).ge(BUDGET_MASK);
const LOST = Exit.Lost << EXIT_SHIFT;

/**
 * Runs regions for as long as one leads to another, and gives the budget and the last `Exit` as a region does. It is a
 * function of its own so that its few values stay in the host's registers.
 */
export const runRegions = routine("runRegions", [I32], [I32], (code, initial) => {
  const budget = code.variable(initial);
  const rip = code.variable(registers.rip.load(code));
  code.loop((lost, again) => {
    const place = new Place(code, rip.get());
    const result = runRegion(code, place, budget.current, 0, lost);
    rip.set(ripAfter(code, result, (address) => place.wrapped(address)));
    registers.rip.store(code, rip.current);
    budget.set(result.toI32());
    code.unlikely(hasEnded(budget.current), () => {
      const exit = code.pin(budget.current.shr(EXIT_SHIFT));
      code.if(exit.eq(Exit.Far), () => {
        budget.set(budget.current.and(BUDGET_MASK));
        code.brIf(budget.current, again);
      });
      const spent = initial.sub(budget.current.and(BUDGET_MASK));
      code.if(exit.eq(Exit.Yield).and(spent.gt(LONG_RUN)), () => code.call(countYield));
      code.return(budget.current);
    });
  });
  code.return(budget.current.or(LOST));
});

function callRoutine(long: boolean, user: boolean): Callee<[Type.I32]> {
  const name = `callRegions${long ? 64 : 32}${user ? "User" : ""}`;
  const wrapped = (address: Int): Int => address.low(long ? 64 : 32).toI64();
  return routine(name, [I64, I64, I32, I32, I32], [I32], (code, first, anchor, offset, needed, depth) => {
    const resumeRip = code.pin(wrapped(anchor.add(offset.toI64S())));
    const result = code.variable(first);
    const budget = result.current.toI32();
    const rip = code.declare(I64);
    code.loop((lost) => {
      rip.set(long ? registers.rip.load(code).add(result.current.shrS(32)) : ripAfter(code, result.current, wrapped));
      code.brIf(hasEnded(budget), lost, "unlikely");
      code.if(rip.current.eq(resumeRip), () => {
        code.brIf(budget.lt(needed), lost, "unlikely");
        registers.rip.store(code, anchor);
        code.return(budget);
      });
      code.brIf(depth.ge(MOST_OPEN_CALLS), lost, "unlikely");
      result.set(runRegion(code, new Place(code, rip.current, { long, user }), budget, depth, lost));
    });
    registers.rip.store(code, rip.current);
    code.return(budget.gt(BUDGET_MASK).select(budget, budget.or(LOST)));
  });
}

function enterRoutine(long: boolean, user: boolean): Callee<[Type.I64]> {
  return routine(
    `enterRegion${long ? 64 : 32}${user ? "User" : ""}`,
    [I64, I64, I32],
    [I64],
    (code, rip, budget, depth) => {
      code.block((lost) => {
        code.brIf(depth.ge(MOST_OPEN_CALLS), lost, "unlikely");
        const found = findRegion(code, new Place(code, rip, { long, user }), lost);
        code.tailCallIndirect(REGION_SIGNATURE, ...found, budget, depth);
      });
      registers.rip.store(code, rip);
      code.return(budget.or(LOST));
    },
  );
}

function byMode<C>(make: (long: boolean, user: boolean) => C): (mode: number) => C {
  const made = [false, true].map((long) => [false, true].map((user) => make(long, user)));
  return (mode) => made[Number((mode & Mode.Code64) !== 0)][Number((mode & Mode.Cpl) === Mode.Cpl)];
}

/**
 * For a 64-bit or flat region: becomes the region at a RIP, which then returns straight to the caller. Takes that RIP,
 * the budget, and how many calls are open. It needs `hasTailCalls`.
 */
export const enterRegion = byMode(enterRoutine);

/**
 * For a 64-bit or flat region: runs other regions until a call has returned. Takes a region's result, which says where
 * to go on; the caller's anchor; the offset of the place that the call returns to, and the budget needed there; and how
 * many calls are open. Gives the budget alone, with RIP at the anchor again, once the guest is there. Otherwise gives
 * it with an `Exit`, which the region must pass on.
 */
export const callRegions = byMode(callRoutine);
