import { hasTailCalls } from "../../wasm/platform.ts";
import type { Int } from "../../wasm/value.ts";
import { Exit } from "../cache/layout.ts";
import { registers } from "../layout.ts";
import type { PageChecks } from "./page-checks.ts";
import type { PathEmitter } from "./path-emitter.ts";
import type { Link, Node } from "./region.ts";
import { BUDGET_MASK, callRegions, enterRegion } from "./transfers.ts";

/** Writes a region's calls of other regions, and its direct jumps to them. */
export class Crossings {
  constructor(
    private readonly cpu: PathEmitter,
    private readonly mode: number,
    private readonly pages: PageChecks,
    private readonly openCalls: Int,
    private readonly isOptimised: boolean,
  ) {}

  /** Control comes out behind it once the guest has returned, with `needed` instructions left in the budget. */
  call(node: Node, to: Link | Int, needed: number): void {
    const { cpu } = this;
    const { code } = cpu;
    const resume = node.resume as Node;
    const anchor = cpu.get(registers.rip);
    const openCalls = this.openCalls.add(1);
    const awaitReturn = (result: Int): void => {
      const [left] = code.call(callRegions(this.mode), result, anchor, resume.offset, needed, openCalls);
      cpu.budget.set(left.toI64());
      code.sideExit(left.gt(BUDGET_MASK), () => code.return(cpu.budget.current));
    };
    if ("callee" in to || (this.isOptimised && hasTailCalls())) {
      const back = cpu.ipAt(resume.offset).toI64();
      cpu.storeAll();
      const [result] =
        "callee" in to
          ? code.call(to.callee, ...this.prepareLink(node, to), openCalls)
          : code.call(enterRegion(this.mode), to.toI64(), cpu.budget.current.sub(cpu.spent), openCalls);
      cpu.budget.set(result);
      code.block((returned) => {
        const isBack = registers.rip.load(code).eq(back);
        const isEnough = cpu.budget.current.sub(needed).le(BUDGET_MASK - needed);
        code.if(isBack, () => code.brIf(isEnough, returned, "likely"), undefined, "likely");
        awaitReturn(cpu.budget.current);
      });
      registers.rip.store(code, anchor);
    } else {
      cpu.storeAll();
      registers.rip.store(code, to);
      awaitReturn(cpu.budget.current.sub(cpu.spent));
    }
    cpu.forget();
  }

  jump(from: Node, link: Link): void {
    this.cpu.code.tailCall(link.callee, ...this.prepareLink(from, link), this.openCalls);
  }

  /** Gives the first arguments of the region that it leads to. */
  private prepareLink(from: Node, { offset, page, selector, anchorOffset }: Link): (Int | number)[] {
    const { cpu } = this;
    cpu.storeAll();
    if (page !== from.lastPage) this.pages.check(from, page, Exit.Jump, offset);
    registers.rip.store(this.cpu.code, cpu.ipAt(offset).sub(anchorOffset));
    return [selector, anchorOffset, cpu.budget.current.sub(cpu.spent)];
  }
}
