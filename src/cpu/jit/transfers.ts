/**
 * Going from region to region without the dispatcher.
 *
 * A guest's call to another region is a call on the host too, so that the host predicts its return and the caller goes
 * on where it was. Nothing depends on the guest returning: whenever the dispatcher is needed, all open calls end.
 */
import { TLB_TABLE_BYTES } from "../../memory/layout.ts";
import { fetchTable, type Probe, probe } from "../../memory/tlb.ts";
import type { Code, Label, Variable } from "../../wasm/code.ts";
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
/** Bounds the use of the host's stack. */
const MOST_OPEN_CALLS = 48;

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

/** Counts a block's runs and makes its shortcut. Gives 0 if it is not compiled, or is due to be compiled again. */
const takeLongWay = routine("takeLongWay", [I64, I32], [I32], (code, key, shortcut) => {
  const host = code.pin(key.toI32());
  const sampled = code.pin(engine.untilSample.load(code).leS(0));
  code.if(sampled, () => engine.untilSample.store(code, SAMPLE_PERIOD));
  const found = code.variable(firstCandidate(code, host));
  code.loop((there) => {
    code.if(found.current.isZero(), () => code.return(0));
    code.brIf(code.load(64, found.current, block.host.at).eq(key), there);
    found.set(block.next.load(code, found.current));
  });
  code.if(block.region.load(code, found.current).isZero(), () => code.return(0));
  const runs = code.pin(block.runs.load(code, found.current).add(sampled.select(SAMPLE_PERIOD, 0)));
  block.runs.store(code, runs, found.current);
  code.if(sampled.and(runs.ge(block.due.load(code, found.current))), () => code.return(0));
  makeShortcut(code, found.current, shortcut);
  code.return(1);
});

/** What a loop over regions keeps from one to the next. It leaves by `lost` if there is none, or `ended` at an `Exit`. */
interface Run {
  readonly rip: Variable;
  readonly budget: Variable;
  readonly lost: Label;
  readonly ended: Label;
}

function runRegion(code: Code, place: Place, key: Int, { rip, budget, lost, ended }: Run): void {
  const at = code.pin(place.shortcut);
  const untilSample = code.pin(engine.untilSample.load(code).sub(1));
  engine.untilSample.store(code, untilSample);
  code.block((found) => {
    const matches = code.load(64, at, SHORTCUTS).eq(key);
    code.if(matches, () => code.brIf(untilSample.gtS(0), found, "likely"), undefined, "likely");
    code.brIf(code.call(takeLongWay, key, at)[0].isZero(), lost);
  });

  const field = ({ at: offset, bits }: Field): Int => code.load(bits, at, SHORTCUTS + offset);
  registers.rip.store(code, place.wrapped(place.rip.sub(field(block.anchorOffset).toI64S())));
  const entry = field(block.entry);
  const [result] = code.callIndirect(REGION_SIGNATURE, field(block.region), entry, budget.current.toI64());
  // A change of mode always comes with an absolute RIP, which must not be wrapped as the old mode would.
  const distance = code.pin(result.shrS(32));
  const stored = registers.rip.load(code);
  const moved = place.wrapped(stored.add(distance));
  rip.set(place.long.known ? moved : distance.select(moved, stored));
  registers.rip.store(code, rip.current);
  budget.set(result.toI32());
  code.unlikely(budget.current.sub(1).ge(BUDGET_MASK), () => {
    code.brIf(budget.current.isZero(), lost);
    code.if(budget.current.shr(EXIT_SHIFT).eq(Exit.Refused), () => {
      registers.rip.store(code, place.rip);
      budget.set(budget.current.and(BUDGET_MASK).or(Exit.Yield << EXIT_SHIFT));
    });
    code.br(ended);
  });
}

/** Repeats `turn`, and leaves the `Exit` in the budget. */
function eachRegion(code: Code, start: Int, budget: Variable, turn: (run: Run) => void): void {
  const rip = code.variable(start);
  code.block((ended) => {
    code.loop((lost) => turn({ rip, budget, lost, ended }));
    budget.set(budget.current.or(Exit.Lost << EXIT_SHIFT));
  });
}

/**
 * Runs regions for as long as one leads to another, and gives the budget and the last `Exit` as a region does. It is a
 * function of its own so that its few values stay in the host's registers.
 */
export const runRegions = routine("runRegions", [I32], [I32], (code, initial) => {
  const budget = code.variable(initial);
  engine.callDepth.store(code, 0);
  eachRegion(code, registers.rip.load(code), budget, (run) => {
    const place = new Place(code, run.rip.get());
    code.brIf(place.fetch.missed, run.lost, "unlikely");
    runRegion(code, place, code.pin(place.keyOf(place.fetch.host())), run);
  });
  code.return(budget.current);
});

function callRoutine(long: boolean, user: boolean): Callee<[Type.I32]> {
  const name = `callRegions${long ? 64 : 32}${user ? "User" : ""}`;
  return routine(name, [I32, I64, I32, I64, I32], [I32], (code, initial, target, offset, resumeKey, needed) => {
    const budget = code.variable(initial);
    const anchor = registers.rip.load(code);
    const resumeRip = code.pin(
      anchor
        .add(offset.toI64S())
        .low(long ? 64 : 32)
        .toI64(),
    );
    const depth = engine.callDepth.load(code);
    engine.callDepth.store(code, depth.add(1));
    registers.rip.store(code, target);
    for (const cannot of [depth.ge(MOST_OPEN_CALLS), initial.isZero()]) {
      code.unlikely(cannot, () => code.return(initial.or(Exit.Lost << EXIT_SHIFT)));
    }
    eachRegion(code, target, budget, (run) => {
      const { lost } = run;
      const place = new Place(code, run.rip.get(), { long, user });
      code.brIf(place.mode.ne(resumeKey.shr(32).toI32()), lost, "unlikely");
      code.brIf(place.fetch.missed, lost, "unlikely");
      const key = code.pin(place.keyOf(place.fetch.host()));
      code.if(place.rip.eq(resumeRip), () => {
        code.brIf(key.ne(resumeKey), lost, "unlikely");
        code.brIf(budget.current.lt(needed), lost, "unlikely");
        registers.rip.store(code, anchor);
        engine.callDepth.store(code, depth);
        code.return(budget.current);
      });
      runRegion(code, place, key, run);
    });
    code.return(budget.current);
  });
}

const CALL_ROUTINES = [false, true].map((long) => [false, true].map((user) => callRoutine(long, user)));

/**
 * For a 64-bit or flat region. Takes the budget; the call's target; and of the place that it returns to, the offset
 * from the anchor, the key, and the budget that it needs. Gives the budget alone, with RIP at the anchor again, once
 * the guest is there. Otherwise gives it with an `Exit`, which the region must pass on.
 */
export function callRegions(mode: number): Callee<[Type.I32]> {
  return CALL_ROUTINES[Number((mode & Mode.Code64) !== 0)][Number((mode & Mode.Cpl) === Mode.Cpl)];
}
