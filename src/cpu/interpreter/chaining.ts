/** Going on from one interpreted block to the next, wherever the dispatcher would do nothing else between them. */
import { TLB_TABLE_BYTES } from "../../memory/layout.ts";
import { fetchTable, probe } from "../../memory/tlb.ts";
import type { Code, Label } from "../../wasm/code.ts";
import { type Int, i32 } from "../../wasm/value.ts";
import { findBlock, guessAfter } from "../cache/filing.ts";
import { block, HEADER_BYTES, STEP_BYTES } from "../cache/layout.ts";
import { engine, Mode, registers, Seg, segmentAt, segmentFields } from "../layout.ts";

/** The JIT hears where each of a block's first runs led, and of ever fewer after that, down to one in as many. */
const FULLY_SAMPLED = 16;
const CACHE_LINE_BYTES = 64;

/** Whether the JIT is to hear where this run of a block with an indirect jump or call has led. */
export function isTargetSampled(code: Code, source: Int): Int {
  const runs = block.runs.load(code, source);
  const rarity = runs.lt(FULLY_SAMPLED ** 2).select(runs, FULLY_SAMPLED ** 2);
  const chance = runs.mul(0x9e3779b1).shr(16);
  return chance.mul(rarity).shr(16).lt(FULLY_SAMPLED).and(engine.useCompiled.load(code));
}

/** Makes this block the one that the interpreter runs, up to `steps`. Gives its first step. */
export function enterBlock(code: Code, entered: Int, rip: Int, steps: Int): Int {
  const first = code.pin(entered.add(HEADER_BYTES));
  for (const guess of block.successors) {
    const next = guess.load(code, entered);
    code.prefetch(next);
    code.prefetch(next, CACHE_LINE_BYTES);
  }
  engine.blockIp.store(code, rip);
  engine.firstStep.store(code, first);
  engine.endStep.store(code, first.add(steps.mul(STEP_BYTES)));
  return first;
}

/** After the step `last`, with RIP set: enters the next block and gives its first step, or else branches to `leave`. */
export function chain(code: Code, long: boolean, last: Int, rip: Int, leave: Label): Int {
  const leaveIf = (condition: Int): void => code.brIf(condition, leave, "unlikely");
  const end = last.add(STEP_BYTES);
  leaveIf(end.ne(engine.endStep.load(code)));
  const first = engine.firstStep.load(code);
  const ended = code.pin(first.sub(HEADER_BYTES));
  const mode = registers.mode.load(code);
  leaveIf(mode.xor(block.mode.load(code, ended)).or(engine.stop.load(code)).or(block.marked.load(code, ended)));
  code.unlikely(block.indirect.load(code, ended), () => leaveIf(isTargetSampled(code, ended)));

  const linear = long ? rip : segmentFields.base.load(code, segmentAt(Seg.CS)).add(rip).toI32();
  const table = mode.and(Mode.Cpl).eq(Mode.Cpl).mul(TLB_TABLE_BYTES).add(fetchTable(false));
  const fetch = probe(code, code.pin(linear), 1, false, table);
  leaveIf(fetch.missed);
  const guess = code.pin(guessAfter(code, ended, rip.sub(engine.blockIp.load(code))));
  const found = findBlock(code, fetch.host(), mode, guess, () => void code.br(leave));

  const budget = code.pin(engine.budget.load(code).sub(end.sub(first).shr(Math.log2(STEP_BYTES))));
  const steps = block.steps.load(code, found);
  const runs = code.pin(block.runs.load(code, found).add(engine.useCompiled.load(code)));
  const unusual = [block.region, block.secondPage, block.marked].map((field) => field.load(code, found));
  leaveIf(unusual.reduce((any, each) => any.or(each), i32(0)));
  leaveIf(runs.ge(block.due.load(code, found)));
  leaveIf(steps.gt(budget));
  if (!long) {
    const limit = segmentFields.limit.load(code, segmentAt(Seg.CS)).toI64();
    leaveIf(rip.add(block.bytes.load(code, found).toI64()).gt(limit.add(1)));
  }
  block.runs.store(code, runs, found);
  engine.budget.store(code, budget);
  return enterBlock(code, found, rip, steps);
}
