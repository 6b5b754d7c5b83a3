/** Writes the handler of one form: the meaning, with its registers and immediates read from the step. */
import { type Access, bounce } from "../../memory/layout.ts";
import { drainBounce } from "../../memory/translate.ts";
import type { Code } from "../../wasm/code.ts";
import type { Field } from "../../wasm/field.ts";
import { hostFunction } from "../../wasm/routine.ts";
import { type Int, i32, SIMD, Type, type Value } from "../../wasm/value.ts";
import { EarlyEnd, STEP_BYTES, step } from "../cache/layout.ts";
import { Emitter, type Form, type SegmentRef } from "../isa/emitter.ts";
import { Flags } from "../isa/flags.ts";
import { type HostPlace, ImmediateOperand, MemoryOperand, NumberedOperand, Operand } from "../isa/operand.ts";
import { encodedBytes, type OperandSpec, operandBits } from "../isa/row.ts";
import { lowOfVector } from "../isa/vector-lane.ts";
import { engine, gprs, registers, XMM } from "../layout.ts";
import type { Width } from "../mode.ts";
import type { HostWork, NarrowWork, Processor } from "../processor.ts";
import {
  effectiveAddress,
  inPlaceLocator,
  linearAddress,
  loadSigned,
  locator,
  operandLocator,
  type PlainAccess,
  startOf,
} from "./access.ts";

/** Takes an index of `hostWorks`, and the arguments of narrow work. Gives 1 after a fault. */
export const runHostWork = hostFunction("runHostWork", [Type.I32, Type.I32, Type.I32], [Type.I32]);
type Work = (cpu: Processor, first: number, second: number) => ReturnType<HostWork>;
export const hostWorks: { work: Work; narrow: boolean }[] = [];

/** How a handler ends. Each writes a branch that does not come back. */
export interface HandlerExits {
  next(): void;
  /** RIP is set. */
  jumped(): void;
  faulted(): void;
}

export class HandlerEmitter extends Emitter {
  readonly flags: Flags = new Flags(this, () => this.flags.commit());

  constructor(
    code: Code,
    readonly form: Form,
    stackSize: Width,
    /** The address of the step. */
    readonly stepAt: Int,
    private readonly exits: HandlerExits,
    private readonly plain: PlainAccess | undefined,
  ) {
    super(code, stackSize);
  }

  emit(): void {
    this.form.row.meaning(this, this.operands());
    this.exits.next();
  }

  get mode(): Int {
    return this.get(registers.mode);
  }

  get(field: Field): Int {
    return field.load(this.code);
  }

  set(field: Field, value: Int): void {
    this.noteChange();
    field.store(this.code, value);
  }

  forgetFields(): void {}

  register(index: number, bits: number, highByte = false): Operand {
    return new StoredRegister(this, bits, () => gprs[index].at + Number(highByte));
  }

  xmm(index: number): Operand {
    return new StoredVector(this, 128, () => index * 16);
  }

  get dataSegment(): Int {
    return this.ofStep(step.segment);
  }

  get floatOpcode(): Int {
    return this.code.load(16, this.stepAt, step.immediate.at);
  }

  get farSelector(): Int {
    return this.code.load(16, this.stepAt, step.displacement.at);
  }

  linearAddress(segment: SegmentRef, offset: Int): Int {
    return linearAddress(this.code, this.long, asInt(segment), offset);
  }

  locate(segment: SegmentRef, offset: Int, bytes: number, access: Access): HostPlace {
    const slowly = (): Int =>
      this.code.call(locator(this.long, access), this.stepAt, segment, offset.toI64(), bytes)[0];
    return this.located(asInt(segment), () => offset, bytes, access, slowly);
  }

  locateOperand({ segment, offset }: MemoryOperand, bytes: number, access: Access): HostPlace {
    const slowly = (): Int =>
      this.code.call(operandLocator(this.long, this.addressSize, access), this.stepAt, bytes)[0];
    return this.located(asInt(segment), offset, bytes, access, slowly);
  }

  wrote({ host }: HostPlace): void {
    this.code.unlikely(host.eq(bounce.buffer), () => this.code.call(drainBounce));
  }

  inPlace(segment: SegmentRef, offset: Int, bytes: Int, access: Access): Int {
    return this.code.call(inPlaceLocator(this.long, access), segment, offset.toI64(), bytes.toI32())[0];
  }

  get ip(): Int {
    return this.inBlock(startOf(this.code, this.stepAt));
  }

  get nextIp(): Int {
    return this.inBlock(this.ofStep(step.next));
  }

  branch(taken: Int, commit?: () => void): void {
    const { code } = this;
    const distance = loadSigned(code, step.immediate, this.stepAt, this.long ? 64 : 32);
    const target = code.pin(this.nextIp.add(distance).low(this.operandSize));
    const condition = code.pin(taken);
    if (!this.long) this.checkTarget(target, condition);
    commit?.();
    this.leave(condition.known === 1 ? target : condition.select(target, this.nextIp));
  }

  jump(target: Int, commit?: () => void): void {
    const pinned = this.code.pin(target);
    this.checkTarget(pinned, i32(1));
    commit?.();
    this.leave(pinned);
  }

  leave(target: Int): void {
    registers.rip.store(this.code, target);
    this.exits.jumped();
  }

  repeatIf(condition: Int): void {
    this.code.if(condition, () => this.leave(this.ip));
  }

  when(condition: Int, then: () => void, otherwise?: () => void): void {
    let changed = false;
    const path = (body: () => void) => (): void => {
      changed = this.onePath(body) || changed;
      this.flags.state = undefined;
    };
    this.code.if(condition, path(then), otherwise && path(otherwise));
    if (changed) this.noteChange();
  }

  rarely(condition: Int, body: () => void): void {
    this.noteMayAbandon();
    this.code.unlikely(condition, () => {
      this.onePath(body);
      this.flags.state = undefined;
      this.exits.next();
    });
  }

  host(work: HostWork, ...args: Int[]): Int {
    const fields = engine.hostArguments.slice(0, args.length);
    for (const [index, field] of fields.entries()) field.store(this.code, args[index]);
    return this.callHost((cpu) => work(cpu, ...fields.map((field) => cpu.state.getBig(field))), false);
  }

  hostNarrow(work: NarrowWork, first: Int, second?: Int): Int {
    return this.callHost(work, true, first, second);
  }

  private callHost(work: Work, narrow: boolean, first = i32(0), second = i32(0)): Int {
    const { code } = this;
    this.noteMayAbandon();
    engine.currentStep.store(code, this.stepAt);
    registers.rip.store(code, this.nextIp);
    const [faulted] = code.call(runHostWork, hostWorks.push({ work, narrow }) - 1, first.toI32(), second.toI32());
    code.unlikely(faulted, () => this.exits.faulted());
    return engine.hostResult.load(code);
  }

  stopAfterIf(condition: Int): void {
    this.noteMayAbandon();
    this.code.unlikely(condition, () => {
      engine.stop.store(this.code, 1);
      engine.endStep.store(this.code, EarlyEnd.AtNextInstruction);
    });
  }

  get count(): Int {
    const done = this.stepAt.sub(this.get(engine.firstStep)).shr(Math.log2(STEP_BYTES));
    return this.get(engine.sliceEnd).sub(this.get(engine.budget).sub(done).toI64());
  }

  private located(segment: Int, offset: () => Int, bytes: number, access: Access, slowly: () => Int): HostPlace {
    this.noteMayAbandon();
    const checked = (): Int => {
      const host = slowly();
      this.code.unlikely(host.isZero(), () => this.exits.faulted());
      return host;
    };
    return { host: this.plain?.locate(segment, offset(), bytes, access, checked) ?? checked(), offset: 0 };
  }

  private ofStep(field: Field): Int {
    return field.load(this.code, this.stepAt);
  }

  private inBlock(offset: Int): Int {
    const bits = this.long ? 64 : 32;
    return this.code.load(bits, engine.blockIp.at).add(offset.low(bits));
  }

  private operands(): Operand[] {
    let immediates = 0;
    return this.form.row.operands.map((spec) => {
      const bits = operandBits(spec, this.operandSize);
      switch (spec.source) {
        case "one":
          return new ImmediateOperand(bits, () => i32(1));
        case "immediate":
        case "relative":
        case "far": {
          if (encodedBytes(spec, this.operandSize) === 8)
            return new ImmediateOperand(bits, () => this.ofStep(step.wide));
          const field = immediates++ === 0 ? step.immediate : step.displacement;
          return new ImmediateOperand(bits, () => loadSigned(this.code, field, this.stepAt, bits));
        }
        case "offset":
          if (this.addressSize < 64) return new StepMemory(this, bits);
          return this.at(this.dataSegment, this.ofStep(step.wide), bits);
        default:
          if (spec.source === "rm" && this.form.memory) return new StepMemory(this, bits);
          return this.registerOperand(spec, bits);
      }
    });
  }

  private registerOperand(spec: OperandSpec, bits: number): Operand {
    const fixed = spec.source === "fixed";
    const stated = (): Int => (fixed ? i32(spec.register) : this.ofStep(spec.source === "rm" ? step.rm : step.reg));
    if (spec.bank === "gpr") return fixed ? this.register(spec.register, bits) : new StoredRegister(this, bits, stated);
    return spec.bank === "xmm" ? new StoredVector(this, bits, stated) : new NumberedOperand(bits, stated);
  }
}

const asInt = (segment: SegmentRef): Int => (typeof segment === "number" ? i32(segment) : segment);

class StoredRegister extends Operand {
  constructor(
    private readonly cpu: Emitter,
    bits: number,
    private readonly address: () => Int | number,
  ) {
    super(bits);
  }

  override read(): Int {
    return this.cpu.code.load(this.bits, this.address());
  }

  override write(value: Int): void {
    this.cpu.noteChange();
    this.cpu.code.store(this.bits === 32 ? 64 : this.bits, this.address(), this.bits === 32 ? value.toI32() : value);
  }
}

class StoredVector extends Operand {
  constructor(
    private readonly cpu: Emitter,
    bits: number,
    /** From the first XMM register. */
    private readonly offset: () => Int | number,
  ) {
    super(bits);
  }

  override read(): Int {
    return lowOfVector(this.readVector(), this.bits);
  }

  override readVector(): Value {
    return this.cpu.code.loadAs(Type.V128, SIMD, this.offset(), XMM);
  }

  override writeVector(value: Value): void {
    this.cpu.noteChange();
    this.cpu.code.storeAs(SIMD + 0x0b, this.offset(), value, XMM);
  }
}

class StepMemory extends MemoryOperand {
  constructor(
    private readonly handler: HandlerEmitter,
    bits: number,
  ) {
    const offset = (): Int => effectiveAddress(handler.code, handler.stepAt, handler.addressSize);
    super(handler, bits, handler.dataSegment, offset, bits === 128 && !handler.form.row.unaligned);
  }

  protected override locate(bytes: number, access: Access): HostPlace {
    return this.handler.locateOperand(this, bytes, access);
  }
}
