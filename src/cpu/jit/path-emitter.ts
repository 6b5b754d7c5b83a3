/** Writes instructions along a path through a region, keeping what it learns for those that follow. */
import { Access, bounce } from "../../memory/layout.ts";
import { dataTable, pageDiffers, probe } from "../../memory/tlb.ts";
import { drainBounce, translateInPlace } from "../../memory/translate.ts";
import type { Code, Hint, Variable } from "../../wasm/code.ts";
import type { Field } from "../../wasm/field.ts";
import { CONSTANT, type Int, i32, i64, sameValue } from "../../wasm/value.ts";
import { EXIT_SHIFT, Exit } from "../cache/layout.ts";
import type { Instruction } from "../decode/decoder.ts";
import { floatOpcode } from "../decode/operands.ts";
import { segmentRefuses } from "../isa/addressing.ts";
import { Emitter, type SegmentRef } from "../isa/emitter.ts";
import { type FlagState, Flags } from "../isa/flags.ts";
import type { HostPlace, Operand } from "../isa/operand.ts";
import { engine, Mode, registers, Seg, segmentFields } from "../layout.ts";
import { stackSizeOf } from "../mode.ts";
import { CachedRegister, CachedVector, operandsOf } from "./operands.ts";
import { RegisterFile } from "./register-file.ts";
import { SharedCheck } from "./shared-check.ts";

/** How an instruction passes control on. */
export type Outcome =
  | { kind: "next" }
  /** Its code has left the region. */
  | { kind: "gone" }
  | { kind: "branch"; taken: Int }
  | { kind: "jump"; target: Int };

interface Knowledge {
  file: RegisterFile;
  flagState: FlagState | undefined;
  flagsDirty: boolean;
  checks: readonly SharedCheck[];
  passed: readonly Int[];
  spent: number;
}

const NEXT: Outcome = { kind: "next" };
const GONE: Outcome = { kind: "gone" };
const KEPT_CHECKS = 6;
const KEPT_CONDITIONS = 16;
/** Addresses this close to the end of the 32-bit range are not split into a base and an offset. */
const LARGEST_OFFSET = 0x7fff0000;

function withFirst<T>(first: T, rest: readonly T[], most: number): T[] {
  const list = [first];
  for (let i = 0; i < rest.length && list.length < most; i++) list.push(rest[i]);
  return list;
}

export class PathEmitter extends Emitter {
  readonly flags: Flags = new Flags(
    { get: (field) => this.file.get(field), set: (field, value) => this.file.set(field, value) },
    () => this.noteChange(),
  );
  declare form: Instruction;
  readonly mode: Int;
  file: RegisterFile;
  /** Instructions that have run since the budget was last brought up to date. */
  spent = 0;
  /** Stands for the straight run that is being written. */
  run: object = {};
  private checks: readonly SharedCheck[] = [];
  /** Conditions that were found false. */
  private passed: readonly Int[] = [];
  private offset = 0;
  private careful = false;
  private hasTarget = false;
  private outcome = NEXT;
  private conditionalDepth = 0;
  private readonly user: boolean;

  constructor(
    code: Code,
    private readonly modeBits: number,
    readonly budget: Variable,
    private readonly isDraft: boolean,
  ) {
    super(code, stackSizeOf(modeBits));
    this.mode = i32(modeBits);
    this.user = (modeBits & Mode.Cpl) === Mode.Cpl;
    this.file = new RegisterFile(code);
  }

  /** Starts a path of which nothing is known. */
  forget(): void {
    const file = new RegisterFile(this.code);
    this.restore({ file, flagState: undefined, flagsDirty: false, checks: [], passed: [], spent: 0 });
  }

  /** Writes a side path that never comes back. `needed` are the `uses` of values that this path still needs. */
  aside(condition: Int, body: () => void, hint?: Hint, needed = 0): void {
    const before = this.save();
    this.code.if(condition, () => this.code.path(body), undefined, hint);
    this.restore(before);
    this.collect(needed);
  }

  /** Lets go of the temporaries that nothing known mentions. Call it only between instructions. */
  collect(needed = 0): void {
    const { checks } = this;
    const held = needed | this.flags.uses | this.file.uses;
    let hosts = 0;
    let stale = false;
    for (let i = 0; i < checks.length; i++) {
      if (checks[i].restsOn(held)) hosts |= checks[i].host.uses;
      else stale = true;
    }
    if (stale) this.checks = checks.filter((check) => check.restsOn(held));
    this.code.temporaries.keepOnly(held | hosts);
  }

  /** `hasTarget` is false for a relative transfer that compiled code cannot take. */
  emit(instruction: Instruction, offset: number, careful: boolean, hasTarget: boolean): Outcome {
    this.form = instruction;
    this.offset = offset;
    this.careful = careful;
    this.hasTarget = hasTarget;
    this.outcome = NEXT;
    this.noteStart();
    instruction.row.meaning(this, operandsOf(this, instruction));
    this.spent++;
    return this.outcome;
  }

  /** Of the budget as it was last brought up to date. V8's quick compiler fuses only a 32-bit compare with its branch. */
  hasLessThan(instructions: number): Int {
    return this.budget.current.toI32().lt(instructions);
  }

  /**
   * Flags are nearly always overwritten before they would have to be stored, so an optimised region leaves that to each
   * side that needs it. A draft stores them once, which is less code.
   */
  beforeFork(): void {
    this.file.store();
    if (this.isDraft) this.flags.commit();
  }

  storeAll(): void {
    this.file.store();
    this.flags.commit();
  }

  /** Leaves the region for the anchor plus `offset`. */
  exit(kind: Exit, offset: number, more = 0): void {
    this.storeAll();
    const low = (kind << EXIT_SHIFT) - this.spent - more;
    const word = Math.abs(offset) < 2 ** 20 ? offset * 2 ** 32 + low : (BigInt(offset) << 32n) + BigInt(low);
    this.code.return(this.budget.current.add(i64(word)));
  }

  exitIf(condition: Int, kind: Exit, offset: number, more = 0): void {
    this.beforeFork();
    const { file, flags } = this;
    const { dirty } = flags;
    const { fields } = file;
    this.code.sideExit(condition, () => this.exit(kind, offset, more));
    file.fields = fields;
    flags.dirty = dirty;
  }

  exitTo(target: Int, kind = Exit.Jump, more = 0): void {
    registers.rip.store(this.code, target);
    this.exit(kind, 0, more);
  }

  /** The RIP of a place in the region. */
  ipAt(offset: number): Int {
    const anchor = this.get(registers.rip);
    return (this.modeBits & Mode.Code64 ? anchor : anchor.toI32()).add(offset);
  }

  /** Whether the page that starts at this offset is not the given host page, or not in the TLB. */
  fetchDiffers(offset: number, host: number): Int {
    return pageDiffers(this.code, this.segmented(Seg.CS, this.ipAt(offset)), this.user, host);
  }

  get(field: Field): Int {
    return this.file.get(field);
  }

  set(field: Field, value: Int): void {
    this.noteChange();
    this.file.set(field, value);
  }

  forgetFields(): void {
    this.file.forgetFields();
    this.checks = [];
  }

  register(index: number, bits: number, highByte = false): Operand {
    return new CachedRegister(this, index, bits, highByte);
  }

  xmm(index: number): Operand {
    return new CachedVector(this, index, 128);
  }

  get dataSegment(): Seg {
    return this.form.segment;
  }

  get floatOpcode(): Int {
    return i32(floatOpcode(this.form));
  }

  get farSelector(): Int {
    return i32(this.form.secondImmediate);
  }

  linearAddress(segment: SegmentRef, offset: Int): Int {
    return this.segmented(segment as Seg, offset);
  }

  locate(segment: SegmentRef, offset: Int, bytes: number, access: Access): HostPlace {
    const { code } = this;
    const write = access !== Access.Read;
    const plain = this.isPlain(segment as Seg);
    const linear = this.checked(segment as Seg, plain ? offset : code.pin(offset), i32(bytes), write);
    if (this.callsSlowPath(write)) {
      return { host: this.translate(code.pin(linear), bytes, access, Access.OrPassive), offset: 0 };
    }
    const isSplit = Math.abs(linear.known ?? linear.offset) <= LARGEST_OFFSET;
    const distance = isSplit ? (linear.known ?? linear.offset) : 0;
    const base = !isSplit ? linear : linear.known === undefined ? linear.base : linear.like(0);
    const wanted = { base, offset: distance, bytes, write, run: this.run };
    for (let i = 0; i < this.checks.length; i++) {
      const place = this.checks[i].join(wanted);
      if (place) return place;
    }
    const onMiss = (missed: Int): void => this.abandonIf(missed);
    const check = new SharedCheck(code, dataTable(this.user), wanted, segment === Seg.SS, this.isDraft, onMiss);
    this.checks = withFirst(check, this.checks, KEPT_CHECKS);
    return check.place(distance);
  }

  wrote({ host }: HostPlace): void {
    if (this.callsSlowPath(true)) this.code.unlikely(host.eq(bounce.buffer), () => this.code.call(drainBounce));
  }

  inPlace(segment: SegmentRef, offset: Int, bytes: Int, access: Access): Int {
    const length = this.code.pin(bytes.toI32());
    const linear = this.checked(segment as Seg, this.code.pin(offset), length, access !== Access.Read);
    return this.translate(this.code.pin(linear), length, access);
  }

  get ip(): Int {
    return this.ipAt(this.offset);
  }

  get nextIp(): Int {
    return this.ipAt(this.offset + this.form.length);
  }

  /** The region checked its relative targets against CS's limit when it was entered. */
  branch(taken: Int, commit?: () => void): void {
    if (!this.hasTarget) this.abandon();
    commit?.();
    this.conclude({ kind: "branch", taken });
  }

  override willJumpTo(target: Int): void {
    if (!(this.modeBits & Mode.Flat)) this.checkTarget(target, i32(1));
  }

  jump(target: Int, commit?: () => void): void {
    const pinned = this.code.pin(target);
    this.willJumpTo(pinned);
    commit?.();
    if (this.conditionalDepth > 0 || this.form.row.flow === "leave") this.leave(pinned);
    else this.conclude({ kind: "jump", target: pinned });
  }

  leave(target: Int): void {
    this.exitTo(target, Exit.Far, 1);
    if (this.conditionalDepth === 0) this.conclude(GONE);
  }

  repeatIf(condition: Int): void {
    this.exitIf(condition, Exit.Jump, this.offset, 1);
  }

  when(condition: Int, then: () => void, otherwise?: () => void): void {
    const { code, flags } = this;
    if (condition.opcode === CONSTANT) {
      code.if(condition, then, otherwise);
      return;
    }
    if (otherwise) this.storeAll();
    const before = this.save();
    const { run } = this;
    let changed = false;
    const side = (body: () => void): Knowledge => {
      this.restore({ ...before, file: before.file.copy() });
      this.run = {};
      changed = this.onePath(body) || changed;
      this.file.store(before.file.writtenIn(this.file));
      if (flags.state !== before.flagState) flags.commit();
      return this.save();
    };
    this.conditionalDepth++;
    code.beginIf(condition);
    const taken = side(then);
    code.else();
    const other = side(() => {
      otherwise?.();
      this.file.store(before.file.writtenIn(taken.file));
      if (taken.flagState !== before.flagState) flags.commit();
    });
    code.end();
    this.conditionalDepth--;
    this.run = run;
    this.restore(before);
    for (const { file, flagState, checks } of [taken, other]) {
      this.file.join(file);
      this.checks = this.checks.filter((check) => checks.includes(check));
      if (flagState === before.flagState) continue;
      flags.state = undefined;
      flags.dirty = false;
    }
    if (changed) this.noteChange();
  }

  rarely(condition: Int): void {
    if (condition.opcode === CONSTANT) {
      if (condition.known !== 0) this.abandon();
    } else if (!this.passed.some((known) => sameValue(known, condition))) {
      this.abandonIf(condition);
      this.passed = withFirst(condition, this.passed, KEPT_CONDITIONS);
    }
  }

  host(): Int {
    this.abandon();
    return i64(0);
  }

  hostNarrow(): Int {
    return this.host();
  }

  stopAfterIf(condition: Int): void {
    this.rarely(condition);
  }

  get count(): Int {
    return this.code.pin(this.get(engine.sliceEnd).sub(this.budget.current).add(this.spent));
  }

  /** 16-bit programs keep data beside code, and a write to a page of code is never on the fast path. */
  private callsSlowPath(write: boolean): boolean {
    return this.careful || (write && this.form.codeSize === 16);
  }

  /** Whether the segment has no base and no limit. */
  private isPlain(segment: Seg): boolean {
    return segment < Seg.FS && (this.modeBits & (Mode.Code64 | Mode.Flat)) !== 0;
  }

  private segmented(segment: Seg, offset: Int): Int {
    const bits = this.modeBits & Mode.Code64 ? 64 : 32;
    if (this.isPlain(segment)) return offset.low(bits);
    return this.get(this.segmentField(segment, segmentFields.base)).low(bits).add(offset.low(bits));
  }

  private checked(segment: Seg, offset: Int, bytes: Int, write: boolean): Int {
    const unchecked = this.long || (this.isPlain(segment) && segment !== Seg.CS);
    const read = (field: Field): Int => this.get(this.segmentField(segment, field));
    if (!unchecked) this.rarely(segmentRefuses(read, offset, bytes, write));
    return this.segmented(segment, offset);
  }

  /** An access whose miss calls the slow path instead of leaving. That may evict what an earlier check found. */
  private translate(linear: Int, bytes: Int | number, access: Access, also = 0): Int {
    const { code } = this;
    this.noteMayAbandon();
    this.storeAll();
    const probed = probe(code, linear, bytes, access !== Access.Read, i32(dataTable(this.user)));
    const host = code.copy(probed.host());
    code.unlikely(probed.missed, () => {
      const [found] = code.call(translateInPlace, linear.toI64(), bytes, access | also | (this.user ? Access.User : 0));
      this.abandonIf(found.isZero());
      code.assign([{ current: host }], [found]);
    });
    this.checks = [];
    return host;
  }

  private abandonIf(condition: Int): void {
    this.noteMayAbandon();
    this.exitIf(condition, Exit.Abandon, this.offset);
  }

  private abandon(): void {
    this.noteMayAbandon();
    this.exit(Exit.Abandon, this.offset);
    if (this.conditionalDepth === 0) this.conclude(GONE);
  }

  private conclude(outcome: Outcome): void {
    if (this.conditionalDepth > 0) throw new Error(`${this.form.row.mnemonic} branches inside a condition`);
    if (this.outcome === NEXT) this.outcome = outcome;
  }

  private save(): Knowledge {
    const { flags, checks, passed, spent } = this;
    return { file: this.file.copy(), flagState: flags.state, flagsDirty: flags.dirty, checks, passed, spent };
  }

  private restore(known: Knowledge): void {
    this.file = known.file;
    this.flags.state = known.flagState;
    this.flags.dirty = known.flagsDirty;
    this.checks = known.checks;
    this.passed = known.passed;
    this.spent = known.spent;
  }
}
