/** The operands of one decoded instruction, as the JIT sees them. */
import { type Int, i32, int, type Value } from "../../wasm/value.ts";
import { type Instruction, RIP } from "../decode/decoder.ts";
import { isHighByte, registerNumber } from "../decode/operands.ts";
import { ImmediateOperand, MemoryOperand, NumberedOperand, Operand } from "../isa/operand.ts";
import { operandBits } from "../isa/row.ts";
import { lowOfVector } from "../isa/vector-lane.ts";
import type { PathEmitter } from "./path-emitter.ts";
import { FIRST_XMM } from "./register-file.ts";

export class CachedRegister extends Operand {
  constructor(
    private readonly cpu: PathEmitter,
    private readonly index: number,
    bits: number,
    private readonly highByte: boolean,
  ) {
    super(bits);
  }

  override read(): Int {
    return this.cpu.file.read(this.index, this.bits, this.highByte);
  }

  override write(value: Int): void {
    this.cpu.noteChange();
    this.cpu.file.write(this.index, this.bits, this.highByte, value);
  }
}

export class CachedVector extends Operand {
  constructor(
    private readonly cpu: PathEmitter,
    private readonly index: number,
    bits: number,
  ) {
    super(bits);
  }

  override read(): Int {
    return lowOfVector(this.readVector(), this.bits);
  }

  override readVector(): Value {
    return this.cpu.file.whole(FIRST_XMM + this.index);
  }

  override writeVector(value: Value): void {
    this.cpu.noteChange();
    this.cpu.file.writeVector(FIRST_XMM + this.index, value);
  }
}

function effectiveAddress(cpu: PathEmitter, { base, index, scale, displacement, addressSize }: Instruction): Int {
  const bits = Math.max(addressSize, 32);
  let sum = base === RIP ? cpu.nextIp.low(bits) : base < 0 ? int(bits, 0) : cpu.file.read(base, addressSize, false);
  if (index >= 0) sum = sum.base.add(cpu.file.read(index, addressSize, false).shl(scale)).add(sum.offset);
  return sum.add(displacement).low(addressSize);
}

export function operandsOf(cpu: PathEmitter, instruction: Instruction): Operand[] {
  const { row, operandSize } = instruction;
  let immediates = 0;
  return row.operands.map((spec) => {
    const { source, bank } = spec;
    const bits = operandBits(spec, operandSize);
    if (source === "one") return new ImmediateOperand(bits, () => i32(1));
    if (source === "immediate" || source === "relative" || source === "far") {
      const value = immediates++ === 0 ? instruction.immediate : instruction.secondImmediate;
      return new ImmediateOperand(bits, () => int(bits, value));
    }
    if (source === "offset" || (source === "rm" && instruction.memory)) {
      const offset = (): Int => effectiveAddress(cpu, instruction);
      return new MemoryOperand(cpu, bits, instruction.segment, offset, bits === 128 && !row.unaligned);
    }
    const number = registerNumber(instruction, spec);
    if (bank === "xmm") return new CachedVector(cpu, number, bits);
    if (bank !== "gpr") return new NumberedOperand(bits, () => i32(number));
    const high = isHighByte(instruction, spec);
    return new CachedRegister(cpu, high ? number - 4 : number, bits, high);
  });
}

/** Counts the registers that an instruction names. */
export function countRegisters(instruction: Instruction, uses: number[]): void {
  if (instruction.base >= 0) uses[instruction.base]++;
  if (instruction.index >= 0) uses[instruction.index]++;
  for (const spec of instruction.row.operands) {
    const { source, bank } = spec;
    const named = source === "reg" || source === "opcode" || source === "fixed";
    if (!named && (source !== "rm" || instruction.memory)) continue;
    const number = registerNumber(instruction, spec);
    if (bank === "xmm") uses[FIRST_XMM + number]++;
    else if (bank === "gpr") uses[isHighByte(instruction, spec) ? number - 4 : number]++;
  }
}
