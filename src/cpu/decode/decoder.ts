/** Finds the row for the bytes of an instruction, and takes its fields apart. */
import { type Fault, invalidOpcode, protection } from "../fault.ts";
import { type Form, Repeat } from "../isa/emitter.ts";
import { firstModel } from "../isa/first-model.ts";
import { rows } from "../isa/index.ts";
import { encodedBytes, makeRow, NO_PREFIX, type Row } from "../isa/row.ts";
import { Gpr, Seg } from "../layout.ts";
import type { Width } from "../mode.ts";
import { Model } from "../models.ts";

export const MAX_INSTRUCTION_BYTES = 15;
/** In place of a base or an index. */
export const NO_REGISTER = -1;
/** As a base: the address of the next instruction. */
export const RIP = -2;

export class Instruction implements Form {
  row: Row = UNDEFINED;
  length = 0;
  operandSize: Width = 16;
  addressSize: Width = 16;
  memory = false;
  repeat = Repeat.None;
  lock = false;
  /** The REX byte, or 0. With one, byte registers 4 to 7 are SPL to DIL instead of AH to BH. */
  rex = 0;
  /** The segment of the memory operand, or of a string instruction's source. */
  segment = Seg.DS;
  segmentOverridden = false;
  modrm = 0;
  /** The register in ModRM's reg field or in the opcode, and the one in r/m, both with their REX bits. */
  reg = 0;
  rm = 0;
  base = NO_REGISTER;
  index = NO_REGISTER;
  /** As a shift count. */
  scale = 0;
  /** Signed. Also the offset of an `O` operand. This and `immediate` are bigints when they take eight bytes. */
  displacement: number | bigint = 0;
  /** Signed: the first immediate, a relative target's displacement, or a far pointer's offset. */
  immediate: number | bigint = 0;
  /** Unsigned: the second immediate, or a far pointer's selector. */
  secondImmediate = 0;

  constructor(readonly codeSize: Width) {}
}

const refusal = (fault: () => Fault): Row => makeRow("(bad)", "00", { flow: "leave" }, (cpu) => cpu.raise(fault));

/** Rows that stand for bytes which are no instruction. */
export const UNDEFINED = refusal(() => invalidOpcode("these bytes are no instruction in this mode"));
export const MISPLACED_LOCK = refusal(() => invalidOpcode("LOCK stands before an instruction that does not take it"));
const TOO_NEW = refusal(() => invalidOpcode("this instruction came after the chosen model of processor"));
export const TOO_LONG = refusal(() => protection(0, "the instruction is longer than 15 bytes"));

export const isRefusal = (row: Row): boolean => row.mnemonic === UNDEFINED.mnemonic;

export enum Rex {
  B = 1,
  X = 2,
  R = 4,
  W = 8,
}

/** Indexed by `Seg`. */
export const SEGMENT_PREFIXES = [0x26, 0x2e, 0x36, 0x3e, 0x64, 0x65];
export const BASES_16 = [Gpr.BX, Gpr.BX, Gpr.BP, Gpr.BP, Gpr.SI, Gpr.DI, Gpr.BP, Gpr.BX];
export const INDICES_16 = [Gpr.SI, Gpr.DI, Gpr.SI, Gpr.DI];

/** A row with its conditions as flags. */
interface Candidate {
  readonly row: Row;
  readonly default64: boolean;
  readonly force64: boolean;
  readonly noRexB: boolean;
}

/** By opcode map and opcode. */
let rowsByOpcode: (Row[] | undefined)[] | undefined;
/** The same, the most particular row first; one table for 64-bit mode and one for the others. Filled as it is used. */
const tables: (Candidate[] | undefined)[][] = [new Array(0x400).fill(undefined), new Array(0x400).fill(undefined)];

function fileRows(): (Row[] | undefined)[] {
  const table: (Row[] | undefined)[] = new Array(0x400).fill(undefined);
  for (let index = 0; index < rows.length; index++) {
    const { opcode, registerInOpcode } = rows[index];
    const map = opcode.length < 3 ? opcode.length - 1 : opcode[1] === 0x38 ? 2 : 3;
    const first = map * 0x100 + opcode[opcode.length - 1];
    for (let slot = first; slot < first + (registerInOpcode ? 8 : 1); slot++) {
      table[slot] ??= [];
      table[slot]?.push(rows[index]);
    }
  }
  return table;
}

const particularity = (row: Row): number =>
  (row.prefix === undefined ? 0 : 0x200) + (row.registerInOpcode ? 0 : 0x100) + row.modrmMask;

function findCandidates(opcode: number, long: boolean): Candidate[] {
  rowsByOpcode ??= fileRows();
  return (rowsByOpcode[opcode] ?? [])
    .filter(({ conditions }) => !conditions.includes(long ? "i64" : "x64"))
    .sort((a, b) => particularity(b) - particularity(a))
    .map((row) => {
      const has = (condition: string): boolean => row.conditions.includes(condition);
      return { row, default64: long && has("d64"), force64: long && has("f64"), noRexB: has("noB") };
    });
}

function candidatesFor(opcode: number, long: boolean): Candidate[] {
  const table = tables[Number(long)];
  table[opcode] ??= findCandidates(opcode, long);
  return table[opcode];
}

/** What follows an opcode, and what can choose among its rows besides the other prefixes and the kind of r/m. */
export interface OpcodeShape {
  readonly hasModrm: boolean;
  readonly ignoresMod: boolean;
  readonly modrmMask: number;
  readonly rexMask: number;
}

/** Takes the last byte of the opcode, plus 100h after 0F, 200h after 0F 38 and 300h after 0F 3A. */
export function shapeOf(opcode: number, long: boolean): OpcodeShape {
  const candidates = candidatesFor(opcode, long);
  const { hasModrm, ignoresMod } = candidates.at(0)?.row ?? UNDEFINED;
  const modrmMask = candidates.reduce((mask, { row }) => mask | row.modrmMask, 0);
  return { hasModrm, ignoresMod, modrmMask, rexMask: Rex.W | (candidates.some(({ noRexB }) => noRexB) ? Rex.B : 0) };
}

/** Reads past the end as zeros; `decode` then finds that it went too far. */
class Reader {
  constructor(
    private readonly bytes: Uint8Array,
    public at: number,
    private readonly end: number,
  ) {}

  byte(): number {
    return this.at++ < this.end ? this.bytes[this.at - 1] : 0;
  }

  signed(length: number): number {
    let value = 0;
    for (let i = 0; i < length; i++) value |= this.byte() << (8 * i);
    return (value << (32 - 8 * length)) >> (32 - 8 * length);
  }

  signedWide(length: number): number | bigint {
    return length < 8 ? this.signed(length) : BigInt(this.signed(4) >>> 0) + (BigInt(this.signed(4)) << 32n);
  }
}

/** Gives undefined if the instruction goes on past `end`. */
export function decode(
  bytes: Uint8Array,
  start: number,
  end: number,
  codeSize: Width,
  model = Model.Core2,
): Instruction | undefined {
  const reader = new Reader(bytes, start, Math.min(end, start + MAX_INSTRUCTION_BYTES));
  const instruction = new Instruction(codeSize);
  read(reader, instruction);
  instruction.length = reader.at - start;
  if (reader.at > end && end - start < MAX_INSTRUCTION_BYTES) return undefined;
  if (instruction.length > MAX_INSTRUCTION_BYTES) {
    instruction.row = TOO_LONG;
    instruction.length = MAX_INSTRUCTION_BYTES;
  } else if (model !== Model.Core2 && firstModel(instruction.row) > model) {
    instruction.row = TOO_NEW;
  } else if (instruction.lock && instruction.row !== UNDEFINED && !(instruction.row.lockable && instruction.memory)) {
    instruction.row = MISPLACED_LOCK;
  }
  return instruction;
}

function read(reader: Reader, instruction: Instruction): void {
  const { codeSize } = instruction;
  const long = codeSize === 64;
  let operandPrefix = false;
  let addressPrefix = false;
  let repeat = Repeat.None;
  let rex = 0;
  let opcode = reader.byte();
  for (; ; opcode = reader.byte()) {
    if (long && (opcode & 0xf0) === 0x40) {
      rex = opcode;
      continue;
    }
    if (opcode === 0x66) operandPrefix = true;
    else if (opcode === 0x67) addressPrefix = true;
    else if (opcode === 0xf0) instruction.lock = true;
    else if (opcode === 0xf2 || opcode === 0xf3) repeat = opcode;
    else if ((opcode & 0xe7) !== 0x26 && (opcode & 0xfe) !== 0x64) break;
    else if (!long || opcode >= 0x64) {
      instruction.segment = SEGMENT_PREFIXES.indexOf(opcode);
      instruction.segmentOverridden = true;
    }
    // REX counts only directly before the opcode.
    rex = 0;
  }
  if (opcode === 0x0f) {
    opcode = 0x100 + reader.byte();
    if (opcode === 0x138 || opcode === 0x13a) opcode = (opcode === 0x138 ? 0x200 : 0x300) + reader.byte();
  }
  instruction.rex = rex;
  instruction.addressSize = !addressPrefix ? codeSize : codeSize === 32 ? 16 : 32;

  const candidates = candidatesFor(opcode, long);
  if (candidates.length === 0) return;
  const { hasModrm, ignoresMod } = candidates[0].row;
  const modrm = hasModrm ? reader.byte() : 0;
  instruction.modrm = modrm;
  instruction.memory = hasModrm && modrm < 0xc0 && !ignoresMod;
  instruction.reg = hasModrm ? ((modrm >> 3) & 7) | ((rex & Rex.R) << 1) : (opcode & 7) | ((rex & Rex.B) << 3);
  instruction.rm = (modrm & 7) | ((rex & Rex.B) << 3);
  if (instruction.memory) (instruction.addressSize === 16 ? readAddress16 : readAddress)(reader, instruction);

  const prefix = repeat || (operandPrefix ? 0x66 : NO_PREFIX);
  for (const { row, default64, force64, noRexB } of candidates) {
    if ((modrm & row.modrmMask) !== row.modrmValue || (row.prefix ?? prefix) !== prefix) continue;
    if (row.rmOnly === (instruction.memory ? "register" : "memory") || (noRexB && rex & Rex.B)) continue;
    const narrow = (operandPrefix && row.prefix !== 0x66) !== (codeSize === 16);
    const operandSize = force64 || rex & Rex.W ? 64 : narrow ? 16 : default64 ? 64 : 32;
    if ((row.operandSize ?? operandSize) !== operandSize) continue;
    if ((row.addressSize ?? instruction.addressSize) !== instruction.addressSize) continue;
    instruction.row = row;
    instruction.operandSize = operandSize;
    if (row.repeats) instruction.repeat = repeat;
    readImmediates(reader, instruction);
    return;
  }
}

function readAddress16(reader: Reader, instruction: Instruction): void {
  const mod = instruction.modrm >> 6;
  const rm = instruction.modrm & 7;
  const absolute = mod === 0 && rm === 6;
  if (!absolute) instruction.base = BASES_16[rm];
  if (rm < 4) instruction.index = INDICES_16[rm];
  finishAddress(reader, instruction, absolute ? 2 : mod);
}

function readAddress(reader: Reader, instruction: Instruction): void {
  const { modrm, rex } = instruction;
  const mod = modrm >> 6;
  const hasSib = (modrm & 7) === Gpr.SP;
  const sib = hasSib ? reader.byte() : modrm;
  const index = ((sib >> 3) & 7) | ((rex & Rex.X) << 2);
  if (hasSib && index !== Gpr.SP) {
    instruction.index = index;
    instruction.scale = sib >> 6;
  }
  const baseless = mod === 0 && (sib & 7) === Gpr.BP;
  if (!baseless) instruction.base = (sib & 7) | ((rex & Rex.B) << 3);
  else if (!hasSib && instruction.codeSize === 64) instruction.base = RIP;
  finishAddress(reader, instruction, baseless || mod === 2 ? 4 : mod);
}

function finishAddress(reader: Reader, instruction: Instruction, displacementBytes: number): void {
  if (displacementBytes > 0) instruction.displacement = reader.signed(displacementBytes);
  const onStack = instruction.base === Gpr.SP || instruction.base === Gpr.BP;
  if (onStack && !instruction.segmentOverridden) instruction.segment = Seg.SS;
}

function readImmediates(reader: Reader, instruction: Instruction): void {
  let first = true;
  for (const spec of instruction.row.operands) {
    if (spec.source === "offset") {
      instruction.displacement = reader.signedWide(instruction.addressSize / 8);
    } else if (spec.source === "far") {
      instruction.immediate = reader.signed(instruction.operandSize / 8);
      instruction.secondImmediate = reader.signed(2) & 0xffff;
    } else if (spec.source === "immediate" || spec.source === "relative") {
      if (first) instruction.immediate = reader.signedWide(encodedBytes(spec, instruction.operandSize));
      else instruction.secondImmediate = reader.byte();
      first = false;
    }
  }
}
