/** Writes a region as one function: its entries, its loops, and the edges between its nodes. */
import { Code, type Hint, type Label, Variable } from "../../wasm/code.ts";
import { type Int, i32, Type } from "../../wasm/value.ts";
import { EXIT_SHIFT, Exit, REGION_SIGNATURE } from "../cache/layout.ts";
import { Mode, registers, Seg, segmentFields } from "../layout.ts";
import { branchOn, type Case, switchOn } from "./branch-on.ts";
import { type Carried, LoopLocals } from "./carried.ts";
import { Crossings } from "./crossings.ts";
import { serialAt } from "./layout.ts";
import { PageChecks } from "./page-checks.ts";
import { PathEmitter } from "./path-emitter.ts";
import { hostAt, isSwitch, type Link, type Node, type Region } from "./region.ts";
import { type Item, isLoop, type Loop, Structure } from "./structure.ts";
import { noteMiss } from "./targets.ts";
import { MOST_OPEN_CALLS } from "./transfers.ts";

/** The side of a branch that runs this many times less than the other is put out of line. */
const RARE = 8;

/** Of `REGION_SIGNATURE`. Those that are needed no more serve as temporaries. */
enum Parameter {
  Selector = 0,
  Offset = 1,
  OpenCalls = 3,
}

/** How to branch to a root from where we are. */
interface Route {
  readonly label: Label;
  /** Set if the label is the start of a loop that must dispatch to the root. */
  readonly viaSelector: boolean;
  readonly carried: Carried | undefined;
}

/** The region may run while `serialAt(slot)` holds `serial`. */
export interface Licence {
  readonly slot: number;
  readonly serial: number;
}

export class RegionCompiler {
  readonly code: Code;
  /** For each node, the argument that starts there, or 0 if it is no entry. */
  readonly selectors: number[];
  private readonly cpu: PathEmitter;
  private readonly structure: Structure;
  private readonly loopLocals: LoopLocals;
  private readonly pages: PageChecks;
  private readonly crossings: Crossings;
  /** The root that control is on its way to, or 0. */
  private readonly selector: Variable;
  /** Where a switch is to go. */
  private switched: Variable | undefined;
  private readonly openCalls: Int;
  private hasSideEntries = false;
  private readonly numbers = new Map<Node, number>();
  private readonly routes = new Map<Node, Route>();
  private readonly longest = new Map<Node, number>();

  constructor(
    readonly region: Region,
    private readonly licence: Licence | undefined,
  ) {
    this.code = new Code(`${licence ? "optimised " : ""}region at ${region.anchor.toString(16)}`, REGION_SIGNATURE);
    const [selector, , budget, openCalls] = this.code.parameters as Int[];
    this.openCalls = openCalls;
    this.selector = new Variable(this.code, selector);
    this.cpu = new PathEmitter(this.code, region.mode, new Variable(this.code, budget), !licence);
    this.loopLocals = new LoopLocals(this.code);
    this.structure = new Structure(region.nodes);
    this.pages = new PageChecks(this.cpu, region);
    this.crossings = new Crossings(this.cpu, region.mode, this.pages, openCalls, licence !== undefined);
    this.numberRoots(this.structure.items);
    this.selectors = region.nodes.map((node) => (node.entry ? (this.numbers.get(node) as number) : 0));
    if (region.nodes.some(isSwitch)) this.switched = this.code.declare(Type.I64);
  }

  /** In the order of the code, so that the roots of a loop have one range of numbers. */
  private numberRoots(items: readonly Item[]): void {
    for (const item of items) {
      if (isLoop(item) && item.sideEntries.length > 0) this.hasSideEntries = true;
      if (isLoop(item)) this.numberRoots(item.items);
      else this.numbers.set(item, this.numbers.size + 1);
    }
  }

  compile(): Code {
    const entries = this.region.nodes.filter((node) => node.entry);
    const { code } = this;
    code.path(() => {
      this.checkEntry(entries);
      code.temporaries.adopt(Parameter.Offset);
      this.emitItems(this.structure.items, undefined, () => {
        this.dispatch(entries);
        if (!this.hasSideEntries) code.temporaries.adopt(Parameter.Selector);
        if (this.region.nodes.every(({ resume, links }) => !resume && links.length === 0))
          code.temporaries.adopt(Parameter.OpenCalls);
      });
    });
    return code;
  }

  /** The most instructions that can run from here before the budget is looked at again. */
  private longestPath(node: Node): number {
    let length = this.longest.get(node);
    if (length === undefined) {
      length = 0;
      for (const next of node.successors) {
        if (!this.structure.headers.has(next)) length = Math.max(length, this.longestPath(next));
      }
      length += node.instructions.length;
      this.longest.set(node, length);
    }
    return length;
  }

  private checkEntry(entries: readonly Node[]): void {
    const { code, cpu, region, licence } = this;
    let unfit = cpu.hasLessThan(Math.max(...entries.map((node) => this.longestPath(node))));
    if (!(region.mode & (Mode.Code64 | Mode.Flat))) {
      // Within these bounds no relative jump wraps differently than it did when planned, and none passes the limit.
      const places = region.nodes.flatMap(({ offset, end, target }) => [offset, end - 1, target ?? offset]);
      const anchor = cpu.get(registers.rip);
      const highest = anchor.add(Math.max(...places));
      const limit = cpu.get(cpu.segmentField(Seg.CS, segmentFields.limit)).toI64();
      unfit = unfit.or(anchor.ltS(-Math.min(...places))).or(highest.gt(limit));
      if (!(region.mode & Mode.Code32)) unfit = unfit.or(highest.gt(0xffff));
    }
    const offset = (code.parameters[Parameter.Offset] as Int).toI64().shl(32);
    const refuseIf = (condition: Int, exit: Exit): void =>
      code.sideExit(condition, () => code.return(cpu.budget.current.add(exit * 2 ** EXIT_SHIFT).add(offset)));
    refuseIf(unfit, Exit.Yield);
    if (!licence) return;
    refuseIf(code.load(32, serialAt(licence.slot)).ne(licence.serial), Exit.Jump);
    if (region.nodes.some(({ resume }) => resume)) refuseIf(this.openCalls.gt(MOST_OPEN_CALLS), Exit.Lost);
  }

  /** Branches to whichever of these roots the selector names. */
  private dispatch(targets: readonly Node[]): void {
    const { code } = this;
    const wanted = this.hasSideEntries ? code.copy(this.selector.current) : this.selector.current;
    // The selector stays set only for a loop that has to dispatch on it again.
    const detours = new Map<Label, Label>();
    const cases: Case[] = [];
    for (const node of targets) {
      const route = this.routes.get(node) as Route;
      if (route.viaSelector && !detours.has(route.label)) detours.set(route.label, code.begin("block"));
      const label = route.viaSelector ? (detours.get(route.label) as Label) : route.label;
      cases.push({ value: this.numbers.get(node) as number, label });
    }
    if (this.hasSideEntries) this.selector.set(0);
    if (targets[0] === this.region.nodes[0] && cases.length > 2) {
      const { value, label } = cases.shift() as Case;
      code.brIf(wanted.eq(value), label);
    }
    branchOn(code, wanted, cases);
    for (const loop of [...detours.keys()].reverse()) {
      code.end();
      this.selector.set(wanted);
      code.br(loop);
    }
  }

  /** `start` is written first, and can branch to any of the items. */
  private emitItems(items: readonly Item[], carried: Carried | undefined, start: () => void): void {
    const { code } = this;
    for (const item of items.toReversed()) {
      const label = code.begin("block");
      if (!isLoop(item)) {
        this.routes.set(item, { label, viaSelector: false, carried });
        continue;
      }
      this.routes.set(item.header, { label, viaSelector: false, carried: undefined });
      for (const node of item.sideEntries) this.routes.set(node, { label, viaSelector: true, carried: undefined });
    }
    start();
    for (const item of items) {
      code.end();
      if (isLoop(item)) this.emitLoop(item);
      else this.emitRoot(item, carried);
    }
  }

  private emitLoop(loop: Loop): void {
    const { code, cpu } = this;
    const isTight = !loop.items.some(isLoop) && ![...loop.nodes].some((node) => node.resume || isSwitch(node));
    const carried = isTight ? this.loopLocals.carriedBy(loop) : undefined;
    cpu.forget();
    cpu.collect();
    carried?.takeFrom(cpu.file);
    this.routes.set(loop.header, { label: code.begin("loop"), viaSelector: false, carried });
    this.emitItems(loop.items.slice(1), carried, () => {
      if (loop.sideEntries.length > 0) code.unlikely(this.selector.current, () => this.dispatch(loop.sideEntries));
      this.emitRoot(loop.header, carried);
    });
    code.end();
    code.unreachable();
  }

  private emitRoot(node: Node, carried: Carried | undefined): void {
    const { cpu } = this;
    cpu.forget();
    if (isSwitch(node)) {
      this.emitSwitch(node);
      return;
    }
    carried?.giveTo(cpu.file);
    this.code.path(() => {
      if (this.structure.headers.has(node)) {
        cpu.exitIf(cpu.hasLessThan(this.longestPath(node)), Exit.Yield, node.offset);
      }
      this.emitNode(node);
    });
  }

  private emitSwitch(node: Node): void {
    const { code, cpu } = this;
    const target = (this.switched as Variable).current;
    if (this.structure.headers.has(node)) {
      code.unlikely(cpu.hasLessThan(this.longestPath(node)), () => cpu.exitTo(target, Exit.Yield));
    }
    cpu.collect();
    const distance = this.distanceTo(target);
    const offsets = node.successors.map(({ offset }) => offset);
    switchOn(code, distance.toI32(), offsets, (bucket) => {
      for (const offset of bucket) {
        cpu.aside(distance.eq(offset), () => this.emitEdge(node, offset), "likely", distance.uses);
      }
    });
    this.noteMiss(this.region.nodes.find(({ offset }) => offset === node.offset) as Node, distance);
    cpu.exitTo(target);
  }

  private emitNode(node: Node): void {
    const { cpu } = this;
    cpu.run = node;
    cpu.collect();
    if (node.lastPage !== node.page) this.pages.check(node, node.lastPage, Exit.Abandon, node.offset);
    if (!this.licence) this.countRun(node);
    let offset = node.offset;
    for (let index = 0; index < node.instructions.length; index++) {
      const instruction = node.instructions[index];
      if (index > 0) cpu.collect();
      const outcome = cpu.emit(instruction, offset, node.careful, node.target !== undefined);
      offset += instruction.length;
      if (outcome.kind === "next") continue;
      if (outcome.kind === "branch") this.emitBranch(node, outcome.taken);
      else if (outcome.kind === "jump") this.emitGuesses(node, outcome.target);
      return;
    }
    this.emitEdge(node, node.end);
  }

  private countRun({ profile }: Node): void {
    const runs = this.code.load(32, profile);
    this.code.store(32, profile, runs.add(1));
    this.code.temporaries.release(runs.uses);
  }

  /** For a branch to `target`. */
  private hintFor(node: Node, target: number): Hint | undefined {
    const [taken, passed] = [target, node.end].map((offset) => node.successors.find((next) => next.offset === offset));
    if (!taken || !passed) return taken ? "likely" : passed && "unlikely";
    if (!this.licence || !taken.profile || !passed.profile) return undefined;
    if (taken.profile > RARE * passed.profile) return "likely";
    return passed.profile > RARE * taken.profile ? "unlikely" : undefined;
  }

  private emitBranch(node: Node, taken: Int): void {
    const target = node.target as number;
    if (node.resume) {
      this.emitCall(node, node.links[0] ?? this.cpu.ipAt(target));
      return;
    }
    if (taken.known === undefined) {
      const stays = (offset: number): boolean => node.successors.some((next) => next.offset === offset);
      this.cpu.beforeFork();
      if (!stays(target) && stays(node.end) && node.links.length === 0) {
        this.cpu.exitIf(taken, Exit.Jump, target);
      } else {
        this.cpu.aside(taken, () => this.emitEdge(node, target), this.hintFor(node, target));
      }
    }
    this.emitEdge(node, taken.known ? target : node.end);
  }

  private emitGuesses(node: Node, target: Int): void {
    const { cpu } = this;
    const { successors, links, resume } = node;
    cpu.storeAll();
    if (successors.length > 0 && isSwitch(successors[0])) {
      this.switched?.set(target.toI64());
      this.passTo(successors[0]);
      return;
    }
    const isReturn = node.instructions.at(-1)?.row.flow === "return";
    if (isReturn && successors.length === 0) {
      cpu.exitTo(target);
      return;
    }
    const distance = this.distanceTo(target);
    const guess = (offset: number, body: () => void): void =>
      cpu.aside(distance.eq(offset), body, undefined, target.uses | distance.uses);
    for (const { offset } of successors) guess(offset, () => this.emitEdge(node, offset));
    for (const link of links)
      guess(link.offset, () => (resume ? this.emitCall(node, link) : this.crossings.jump(node, link)));
    if (!isReturn) this.noteMiss(node, distance);
    if (resume) this.emitCall(node, target);
    else cpu.exitTo(target);
  }

  /** From the anchor. */
  private distanceTo(target: Int): Int {
    const anchor = this.cpu.ipAt(0);
    return this.code.pin(target.low(anchor.wide ? 64 : 32).sub(anchor));
  }

  private noteMiss(node: Node, distance: Int): void {
    noteMiss(this.code, hostAt(this.region, node) + node.end - node.offset, distance.toI32().sub(node.end));
  }

  private emitCall(node: Node, to: Link | Int): void {
    const resume = node.resume as Node;
    this.crossings.call(node, to, this.longestPath(resume));
    this.passOn(node, resume);
  }

  private emitEdge(from: Node, offset: number): void {
    const { cpu } = this;
    const to = from.successors.find((next) => next.offset === offset);
    if (!to) {
      const link = from.links.find((each) => each.offset === offset);
      if (link) this.crossings.jump(from, link);
      else cpu.exit(Exit.Jump, offset);
      return;
    }
    this.passOn(from, to);
  }

  private passOn(from: Node, to: Node): void {
    if (to.page !== from.lastPage) this.pages.check(from, to.page, Exit.Jump, to.offset);
    this.passTo(to);
  }

  private passTo(to: Node): void {
    const { code, cpu } = this;
    if (this.structure.isInline(to)) {
      this.emitNode(to);
      return;
    }
    const { label, viaSelector, carried } = this.routes.get(to) as Route;
    cpu.storeAll();
    carried?.takeFrom(cpu.file);
    cpu.budget.set(cpu.budget.current.sub(cpu.spent));
    if (viaSelector) this.selector.set(i32(this.numbers.get(to) as number));
    code.br(label);
  }
}
