/**
 * Makes the same blocks as `predecode.ts`, in generated code. It takes prefixes and addresses apart by itself, and has
 * all else from `templates.ts`. Whatever is unusual it leaves to TypeScript, by giving 0.
 */
import { PAGE_BYTES } from "../../memory/layout.ts";
import { watchRecordOf } from "../../memory/translate.ts";
import type { Code, Variable } from "../../wasm/code.ts";
import type { Field } from "../../wasm/field.ts";
import { hostFunction, routine } from "../../wasm/routine.ts";
import { type Int, i32, i64, Type } from "../../wasm/value.ts";
import { fileDraft, hasRoom } from "../cache/filing.ts";
import { block, codePage, DRAFT, HEADER_BYTES, MAX_BLOCK_BYTES, MAX_STEPS, STEP_BYTES, step } from "../cache/layout.ts";
import { BASES_16, INDICES_16, MAX_INSTRUCTION_BYTES, Rex, SEGMENT_PREFIXES } from "../decode/decoder.ts";
import { engine, Gpr, gprs, Mode, Seg } from "../layout.ts";
import { Tail } from "./step-format.ts";
import {
  learnOpcode,
  learnTemplate,
  OPCODES,
  PLACES,
  REGISTERS,
  SHAPES,
  Shape,
  TEMPLATE_BITS,
  TEMPLATE_BYTES,
  TEMPLATES,
  template,
} from "./templates.ts";

const { I32 } = Type;

/** Takes the block. */
export const addedToPatchedPage = hostFunction("addedToPatchedPage", [I32], []);

/** A template's key holds these, above the bits of ModRM and REX that `Shape.Masks` leaves. */
enum Key {
  Memory = 1 << 12,
  OperandPrefix = 1 << 13,
  AddressPrefix = 1 << 14,
  Lock = 1 << 15,
  RepeatNotEqual = 1 << 16,
  RepeatEqual = 1 << 17,
  Used = 1 << 18,
}
const OPCODE_SHIFT = 19;
const SIZES_SHIFT = 29;
const SIZES = Mode.Code32 | Mode.Code64 | Mode.Stack32;

const NO_OVERRIDE = -1;
const NO_REGISTER = engine.zero.at;

const generalRegister = (number: Int): Int => number.shl(3).add(gprs[0].at);
const isOnStack = (base: Int): Int => base.eq(gprs[Gpr.SP].at).or(base.eq(gprs[Gpr.BP].at));

/** One of up to eight bytes. */
function byteAmong(bytes: readonly number[], index: Int): Int {
  const packed = bytes.reduceRight((all, each) => (all << 8n) | BigInt(each), 0n);
  return i64(packed).shr(index.shl(3)).low(8);
}

/** Writes the code that turns one instruction into a step of the draft. */
class StepWriter {
  /** The next byte to read. It may pass the end of the page; the bytes there then decide nothing. */
  private readonly cursor: Variable;
  private readonly key: Variable;
  private readonly rex: Variable;
  private readonly override: Variable;
  private readonly opcode: Variable;
  private readonly modrm: Variable;
  private readonly long: Int;

  constructor(
    private readonly code: Code,
    private readonly mode: Int,
    /** The host addresses of the block and of the instruction. */
    private readonly host: Int,
    private readonly start: Int,
    private readonly stepAt: Int,
  ) {
    this.cursor = code.variable(start);
    this.key = code.variable(mode.and(SIZES).shl(SIZES_SHIFT).or(Key.Used));
    this.rex = code.variable(i32(0));
    this.override = code.variable(i32(NO_OVERRIDE));
    this.opcode = code.declare(I32);
    this.modrm = code.declare(I32);
    this.long = mode.has(Mode.Code64);
  }

  /** Gives the template, and the host address of the next instruction. */
  write(): { found: Int; next: Int } {
    const { code, cursor, key, opcode, modrm } = this;
    this.readPrefixes();
    this.readEscapes();
    const shape = this.findShape();
    const hasModrm = code.pin(shape.has(Shape.HasModrm));
    modrm.set(hasModrm.select(code.load(8, cursor.current), 0));
    cursor.set(cursor.current.add(hasModrm));
    const memory = code.pin(shape.has(Shape.MayAddress).and(modrm.current.lt(0xc0)));
    const chosen = modrm.current.or(this.rex.current.shl(8)).and(shape).and(Shape.Masks);
    key.set(key.current.or(chosen).or(memory.mul(Key.Memory)).or(opcode.current.shl(OPCODE_SHIFT)));
    const found = this.findTemplate();

    this.set(step.handler, template.handler.load(code, found));
    const reg = hasModrm.select(this.extended(modrm.current.shr(3), Rex.R), this.extended(opcode.current, Rex.B));
    this.set(step.reg, this.placeOf(template.regPlaces.load(code, found), reg));
    const narrow = this.long.isZero().and(this.mode.has(Mode.Code32).eq(key.current.has(Key.AddressPrefix)));
    code.if(
      memory,
      () =>
        code.if(
          narrow,
          () => this.readAddress16(),
          () => this.readAddress(),
        ),
      () => this.writeRegister(found),
    );
    this.readTail(found);
    const next = code.pin(cursor.current.sub(this.host));
    this.set(step.next, next);
    code.if(memory.and(step.rm.load(code, this.stepAt).eq(engine.blockIp.at)), () => {
      const displacement = step.displacement.load(code, this.stepAt);
      this.giveUpIf(displacement.add(next).ltS(displacement));
      this.set(step.displacement, displacement.add(next));
    });
    return { found, next: cursor.current };
  }

  private giveUpIf(condition: Int): void {
    this.code.unlikely(condition, () => this.code.return(0));
  }

  private set(field: Field, value: Int | number): void {
    field.store(this.code, value, this.stepAt);
  }

  private byte(): Int {
    const value = this.code.load(8, this.cursor.current);
    this.cursor.set(this.cursor.current.add(1));
    return value;
  }

  /** Reads up to four bytes, or none. */
  private signed(bytes: Int): Int {
    const { code, cursor } = this;
    const unused = code.pin(i32(32).sub(bytes.shl(3)));
    const value = code.pin(bytes.select(code.load(32, cursor.current).shl(unused).shrS(unused), 0));
    cursor.set(cursor.current.add(bytes));
    return value;
  }

  /** The low three bits, under one of REX. */
  private extended(bits: Int, by: Rex): Int {
    return bits.and(7).or(this.rex.current.and(by).shl(3 - Math.log2(by)));
  }

  private placeOf(row: Int, number: Int): Int {
    return this.code.load(8, row.add(this.rex.current.select(REGISTERS, 0)).add(number), PLACES);
  }

  private readPrefixes(): void {
    const { code, opcode, rex } = this;
    code.loop((done, again) => {
      this.giveUpIf(this.cursor.current.sub(this.start).ge(MAX_INSTRUCTION_BYTES));
      opcode.set(this.byte());
      const byte = opcode.current;
      code.if(this.long.and(byte.and(0xf0).eq(0x40)), () => {
        rex.set(byte);
        code.br(again);
      });
      const isLockOrRepeat = byte.and(0xfc).eq(0xf0).and(byte.ne(0xf1));
      code.brIf(byte.and(0xe7).eq(0x26).or(byte.and(0xfc).eq(0x64)).or(isLockOrRepeat).isZero(), done);
      this.notePrefix(byte);
      // REX counts only directly before the opcode.
      rex.set(0);
    });
  }

  private notePrefix(byte: Int): void {
    const { key, override } = this;
    const bits: [number, Key][] = [
      [0x66, Key.OperandPrefix],
      [0x67, Key.AddressPrefix],
      [0xf0, Key.Lock],
      [0xf2, Key.RepeatNotEqual],
      [0xf3, Key.RepeatEqual],
    ];
    const kept = key.current.and(byte.ge(0xf2).select(~(Key.RepeatNotEqual | Key.RepeatEqual), -1));
    key.set(bits.reduce((all, [prefix, bit]) => all.or(byte.eq(prefix).mul(bit)), kept));
    for (const [segment, prefix] of SEGMENT_PREFIXES.entries()) {
      const counts = segment >= Seg.FS ? i32(1) : this.long.isZero();
      override.set(byte.eq(prefix).and(counts).select(segment, override.current));
    }
  }

  private readEscapes(): void {
    const { code, opcode } = this;
    code.if(opcode.current.eq(0x0f), () => {
      const second = this.byte();
      opcode.set(second.add(0x100));
      code.unlikely(second.or(2).eq(0x3a), () => opcode.set(this.byte().add(second.eq(0x38).select(0x200, 0x300))));
    });
  }

  private findShape(): Int {
    const { code } = this;
    const index = code.pin(this.opcode.current.add(this.long.mul(OPCODES)));
    const shape = code.variable(code.load(16, index.shl(1), SHAPES));
    code.unlikely(shape.current.isZero(), () => shape.set(code.call(learnOpcode, index)[0]));
    return shape.current;
  }

  private findTemplate(): Int {
    const { code } = this;
    const key = this.key.current;
    const place = code.variable(key.mul(0x9e3779b1).shr(32 - TEMPLATE_BITS));
    const found = code.declare(I32);
    code.loop((done) => {
      found.set(place.current.mul(TEMPLATE_BYTES).add(TEMPLATES));
      const held = template.key.load(code, found.current);
      code.brIf(held.eq(key), done, "likely");
      code.unlikely(held.isZero(), () => {
        this.giveUpIf(code.call(learnTemplate, this.start, found.current)[0].isZero());
        template.key.store(code, key, found.current);
        code.br(done);
      });
      place.set(place.current.add(1).and((1 << TEMPLATE_BITS) - 1));
    });
    return found.current;
  }

  private writeRegister(found: Int): void {
    const number = this.extended(this.modrm.current, Rex.B);
    this.set(step.rm, this.placeOf(template.rmPlaces.load(this.code, found), number));
    this.set(step.index, NO_REGISTER);
    this.set(step.scale, 0);
    this.set(step.displacement, 0);
    this.writeSegment(i32(Seg.DS));
  }

  private readAddress16(): void {
    const modrm = this.modrm.current;
    const rm = modrm.and(7);
    const absolute = this.code.pin(modrm.and(0xc7).eq(6));
    const among = (registers: readonly Gpr[]): Int => generalRegister(byteAmong(registers, rm));
    this.set(step.index, rm.lt(INDICES_16.length).select(among(INDICES_16), NO_REGISTER));
    this.set(step.scale, 0);
    this.finishAddress(absolute.select(NO_REGISTER, among(BASES_16)), absolute.select(2, modrm.shr(6)));
  }

  private readAddress(): void {
    const { code, cursor } = this;
    const modrm = this.modrm.current;
    const mod = modrm.shr(6);
    const hasSib = code.pin(modrm.and(7).eq(Gpr.SP));
    const sib = code.pin(hasSib.select(code.load(8, cursor.current), modrm));
    cursor.set(cursor.current.add(hasSib));
    const index = code.pin(this.extended(sib.shr(3), Rex.X));
    const hasIndex = code.pin(hasSib.and(index.ne(Gpr.SP)));
    this.set(step.index, hasIndex.select(generalRegister(index), NO_REGISTER));
    this.set(step.scale, hasIndex.select(sib.shr(6), 0));
    const baseless = code.pin(mod.isZero().and(sib.and(7).eq(Gpr.BP)));
    const standIn = this.long.and(hasSib.isZero()).select(engine.blockIp.at, NO_REGISTER);
    const base = baseless.select(standIn, generalRegister(this.extended(sib, Rex.B)));
    this.finishAddress(base, baseless.or(mod.eq(2)).select(4, mod));
  }

  private finishAddress(base: Int, displacementBytes: Int): void {
    const pinned = this.code.pin(base);
    this.set(step.rm, pinned);
    this.set(step.displacement, this.signed(this.code.pin(displacementBytes)));
    this.writeSegment(isOnStack(pinned).select(Seg.SS, Seg.DS));
  }

  private writeSegment(usual: Int): void {
    const override = this.override.current;
    this.set(step.segment, override.eq(NO_OVERRIDE).select(usual, override));
  }

  private readTail(found: Int): void {
    const { code, cursor } = this;
    const [kind, firstBytes] = [template.tail, template.firstBytes].map((field) => field.load(code, found));
    const start = cursor.get();
    const first = this.signed(firstBytes);
    this.set(step.immediate, first);
    code.unlikely(kind.ne(Tail.Immediate), () => {
      code.if(kind.eq(Tail.Wide), () => this.set(step.wide, code.load(64, start)));
      code.if(kind.eq(Tail.Offset), () => {
        this.set(step.displacement, first);
        this.set(step.immediate, 0);
      });
      code.if(kind.eq(Tail.Pair), () => {
        const bytes = code.pin(template.tailBytes.load(code, found).sub(firstBytes));
        this.set(step.displacement, this.signed(bytes).and(i32(1).shl(bytes.shl(3)).sub(1)));
      });
      code.if(kind.eq(Tail.FloatOpcode), () => {
        this.set(step.immediate, this.opcode.current.and(7).shl(8).or(this.modrm.current));
      });
    });
  }
}

/** Writes the steps of the draft, and the fields of its header that follow from the last. Gives how many there are. */
function writeSteps(code: Code, host: Int, mode: Int): Int {
  const leftInPage = code.pin(i32(PAGE_BYTES).sub(host.and(PAGE_BYTES - 1)));
  const mostBytes = code.pin(leftInPage.lt(MAX_BLOCK_BYTES).select(leftInPage, MAX_BLOCK_BYTES));
  const at = code.variable(host);
  const steps = code.variable(i32(0));
  code.loop((done) => {
    const stepAt = code.pin(steps.current.mul(STEP_BYTES).add(DRAFT + HEADER_BYTES));
    const { found, next } = new StepWriter(code, mode, host, at.current, stepAt).write();
    code.unlikely(next.sub(at.current).gt(MAX_INSTRUCTION_BYTES), () => code.return(0));
    const bytes = code.pin(next.sub(host));
    code.brIf(bytes.gt(mostBytes), done, "unlikely");
    at.set(next);
    steps.set(steps.current.add(1));
    block.bytes.store(code, bytes, DRAFT);
    block.indirect.store(code, template.indirect.load(code, found), DRAFT);
    block.ending.store(code, template.ending.load(code, found), DRAFT);
    code.brIf(template.endsBlock.load(code, found).or(steps.current.eq(MAX_STEPS)).or(bytes.eq(mostBytes)), done);
  });
  return steps.current;
}

/** Takes the host address and the processor's mode. Gives the new block, or 0. It drops no other. */
export const predecodeQuickly = routine("predecodeQuickly", [I32, I32], [I32], (code, host, mode) => {
  code.unlikely(hasRoom(code).isZero().or(engine.tapped.load(code)), () => code.return(0));
  const steps = writeSteps(code, host, mode);
  code.unlikely(steps.isZero(), () => code.return(0));
  block.host.store(code, host, DRAFT);
  block.mode.store(code, mode, DRAFT);
  block.secondPage.store(code, 0, DRAFT);
  block.steps.store(code, steps, DRAFT);
  const [added] = code.call(fileDraft);
  code.unlikely(codePage.patched.load(code, watchRecordOf(code, host)), () => code.call(addedToPatchedPage, added));
  code.return(added);
});
