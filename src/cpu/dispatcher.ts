/** The loop that finds the block at RIP and runs it, compiled or interpreted, until the budget is spent. */
import { Access, PAGE_BYTES } from "../memory/layout.ts";
import { hostPageOf, nameFetcher } from "../memory/tlb.ts";
import { lookUp } from "../memory/translate.ts";
import type { Code, Label, Variable } from "../wasm/code.ts";
import { hostFunction, routine } from "../wasm/routine.ts";
import { type Int, i32, Type } from "../wasm/value.ts";
import { findBlock, guessAfter } from "./cache/filing.ts";
import { block, EXIT_SHIFT, Exit, FIRST_LOOP_SLOT, HEADER_BYTES, LOOP_SIGNATURE, step } from "./cache/layout.ts";
import { enterBlock, isTargetSampled } from "./interpreter/chaining.ts";
import { predecodeQuickly } from "./interpreter/quick-predecode.ts";
import { BUDGET_MASK, makeShortcut, Place, runRegions } from "./jit/transfers.ts";
import { engine, Mode, registers, Seg, segmentAt, segmentFields } from "./layout.ts";

const { I32, I64 } = Type;

/** Takes the host address and the next page's, or 0. Gives the new block, or 0 if it needs the next page. */
export const addBlock = hostFunction("addBlock", [I32, I32], [I32]);
export const removeBlock = hostFunction("removeBlock", [I32], []);
/** The JIT's three sources of knowledge. The last takes the distance that the block jumped. */
export const blockIsHot = hostFunction("blockIsHot", [I32], []);
export const oftenAbandoned = hostFunction("oftenAbandoned", [I32], []);
export const noteTarget = hostFunction("noteTarget", [I32, I32], []);
/** Around a marked block. The first gives 1 to end the run before it; the second takes the instructions begun. */
export const enterMarked = hostFunction("enterMarked", [I32], [I32]);
export const leaveMarked = hostFunction("leaveMarked", [I32], []);

/** Recompiling a region costs about as much as this many trips to the interpreter. */
const ABANDON_LIMIT = 20_000;

export enum Stop {
  /** The budget is spent, or `engine.stop` was set. */
  Done,
  Faulted,
  /** The instruction at RIP lies beyond CS's limit. */
  BeyondLimit,
  /** The block at RIP is to be stepped through. */
  Marked,
}

const CS = segmentAt(Seg.CS);

/** Gives the host address of a page of code, or 0 after a fault. */
const fetchPage = routine("fetchPage", [I64], [I32], (code, linear) => {
  engine.accessSegment.store(code, Seg.CS);
  const [entry] = code.call(lookUp, linear, registers.cpl.load(code).eq(3).mul(Access.User).or(Access.Fetch));
  code.if(entry.isZero(), () => code.return(0));
  code.return(hostPageOf(code, entry));
});

class Dispatch {
  private readonly place: Place;

  constructor(
    private readonly code: Code,
    private readonly budget: Variable,
    /** How compiled code last ended. */
    private readonly exit: Variable,
    /** The address of a guess at the block: a field of the one interpreted last. */
    private readonly guess: Variable,
    private readonly again: Label,
  ) {
    this.place = new Place(code);
  }

  emit(): void {
    const { code, exit, place } = this;
    code.unlikely(place.fetch.missed, () => {
      this.failFetchIf(this.beyondLimit(i32(1)), Stop.BeyondLimit);
      this.failFetchIf(code.call(fetchPage, place.linear)[0].isZero(), Stop.Faulted);
      code.br(this.again);
    });
    const host = place.fetch.host();
    const found = this.findBlock(host);
    code.if(
      exit.current.eq(Exit.Jump).and(engine.useCompiled.load(code)),
      () => this.runCompiled(found),
      () => this.countAbandon(found),
    );
    exit.set(Exit.Jump);
    this.interpret(found);
  }

  /** A fetch that faults counts as an instruction, so that a loop of faults spends the budget too. */
  private failFetchIf(condition: Int, stop: Stop): void {
    this.code.unlikely(condition, () => {
      engine.budget.store(this.code, this.budget.current.sub(1));
      this.code.return(stop);
    });
  }

  private beyondLimit(bytes: Int): Int {
    const { mode, rip } = this.place;
    const limit = segmentFields.limit.load(this.code, CS).toI64();
    return mode
      .has(Mode.Code64 | Mode.Flat)
      .isZero()
      .and(rip.add(bytes.toI64()).gt(limit.add(1)));
  }

  private fetchNextPage(): Int {
    const { code, place } = this;
    const upToNextPage = i32(PAGE_BYTES + 1).sub(place.linear.toI32().and(PAGE_BYTES - 1));
    this.failFetchIf(this.beyondLimit(upToNextPage), Stop.BeyondLimit);
    const [page] = code.call(fetchPage, place.wrapped(place.linear.or(PAGE_BYTES - 1).add(1)));
    this.failFetchIf(page.isZero(), Stop.Faulted);
    return page;
  }

  private findBlock(host: Int): Int {
    const { code } = this;
    const found = findBlock(code, host, this.place.mode, this.guess.current, () => {
      const [added] = code.call(predecodeQuickly, host, this.place.mode);
      code.unlikely(added.isZero(), () => {
        // Adding a block this way may clear the cache.
        this.guess.set(engine.firstGuess.at);
        engine.firstGuess.store(code, 0);
        code.if(code.call(addBlock, host, 0)[0].isZero(), () => code.call(addBlock, host, this.fetchNextPage()));
        code.br(this.again);
      });
      return added;
    });
    this.guess.set(engine.firstGuess.at);
    return found;
  }

  private runCompiled(found: Int): void {
    const { code, budget } = this;
    const runs = code.pin(block.runs.load(code, found).add(1));
    block.runs.store(code, runs, found);
    code.unlikely(runs.ge(block.due.load(code, found)), () => {
      // Another mapping of this page may have taken its place, which would keep regions from passing to it.
      nameFetcher(code, this.place.fetch.entry);
      code.call(blockIsHot, found);
    });
    code.if(block.region.load(code, found), () => {
      makeShortcut(code, found, this.place.shortcut);
      const [result] = code.call(runRegions, budget.current);
      budget.set(result.and(BUDGET_MASK));
      this.exit.set(result.shr(EXIT_SHIFT).and(~Exit.Lost));
      code.br(this.again);
    });
  }

  private countAbandon(found: Int): void {
    const { code } = this;
    code.if(this.exit.current.eq(Exit.Abandon), () => {
      const abandons = code.pin(block.abandons.load(code, found).add(1));
      block.abandons.store(code, abandons, found);
      code.unlikely(abandons.eq(ABANDON_LIMIT), () => code.call(oftenAbandoned, found));
    });
  }

  private interpret(found: Int): void {
    const { code, budget, place } = this;
    const first = code.pin(found.add(HEADER_BYTES));
    const length = block.steps.load(code, found);
    const steps = code.variable(length.lt(budget.current).select(length, budget.current));
    code.unlikely(this.beyondLimit(block.bytes.load(code, found)), () => {
      this.failFetchIf(this.beyondLimit(step.next.load(code, first)), Stop.BeyondLimit);
      steps.set(1);
    });
    const secondPage = block.secondPage.load(code, found);
    code.unlikely(secondPage, () => {
      code.if(this.fetchNextPage().ne(secondPage), () => {
        code.call(removeBlock, found);
        code.br(this.again);
      });
    });

    engine.budget.store(code, budget.current);
    const marked = code.pin(block.marked.load(code, found));
    code.unlikely(marked, () => code.if(code.call(enterMarked, found)[0], () => code.return(Stop.Marked)));
    enterBlock(code, found, place.rip, steps.current);
    const loop = place.mode.and(Mode.Code32 | Mode.Code64).add(FIRST_LOOP_SLOT);
    const [outcome] = code.callIndirect(LOOP_SIGNATURE, loop, first);
    const begun = code.pin(outcome.ltS(0).select(outcome.neg(), outcome));
    code.unlikely(marked, () => code.call(leaveMarked, begun));
    const left = code.pin(engine.budget.load(code).sub(begun));
    engine.interpreted.store(code, engine.interpreted.load(code).add(budget.current.sub(left).toI64()));
    budget.set(left);
    code.unlikely(outcome.ltS(0).or(engine.stop.load(code)), () => {
      engine.budget.store(code, budget.current);
      code.return(outcome.ltS(0).select(Stop.Faulted, Stop.Done));
    });
    this.leave(code.pin(engine.firstStep.load(code).sub(HEADER_BYTES)), begun);
  }

  /** After the last of the blocks that the interpreter has run in one go. */
  private leave(ended: Int, begun: Int): void {
    const { code } = this;
    const distance = code.pin(registers.rip.load(code).sub(engine.blockIp.load(code)));
    this.guess.set(guessAfter(code, ended, distance));
    code.unlikely(block.indirect.load(code, ended), () => {
      const near = this.place.long.isZero().or(distance.signExtend(32).eq(distance));
      const isWanted = near.and(begun.eq(block.steps.load(code, ended))).and(isTargetSampled(code, ended));
      code.if(isWanted, () => code.call(noteTarget, ended, distance.toI32()));
    });
  }
}

/** Gives a `Stop`. The budget comes from `engine.budget`, and what is left goes back there. */
export const dispatch = routine("dispatch", [], [I32], (code) => {
  const budget = code.variable(engine.budget.load(code));
  const exit = code.variable(i32(Exit.Jump));
  const guess = code.variable(i32(engine.firstGuess.at));
  engine.firstGuess.store(code, 0);
  code.loop((done, again) => {
    code.brIf(budget.current.isZero(), done, "unlikely");
    new Dispatch(code, budget, exit, guess, again).emit();
  });
  engine.budget.store(code, 0);
  code.return(Stop.Done);
});
