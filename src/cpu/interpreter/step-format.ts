/** How the operands of a form are put in a step, by either predecoder. */
import { RELATIVE_SIZE_SHIFT } from "../cache/layout.ts";
import type { Form } from "../isa/emitter.ts";
import { encodedBytes, FLOWS } from "../isa/row.ts";
import { engine, gprs } from "../layout.ts";

/** What a register's number in the instruction stands for. */
export enum Role {
  None,
  General,
  Byte,
  Xmm,
  /** MMX, x87 and segment registers, which REX does not extend. */
  OneOfEight,
  OneOfSixteen,
}
export const ROLE_COUNT = Role.OneOfSixteen + 1;

/** A register in the opcode counts as one in `reg`. */
export function roleOf({ row }: Form, field: "reg" | "rm"): Role {
  for (const { source, bank, size } of row.operands) {
    if ((source === "opcode" ? "reg" : source) !== field) continue;
    if (bank === "gpr") return size === "b" ? Role.Byte : Role.General;
    if (bank === "xmm") return Role.Xmm;
    return bank === "control" || bank === "debug" ? Role.OneOfSixteen : Role.OneOfEight;
  }
  return Role.None;
}

/** The value of `step.reg` or `step.rm`. */
export function placeOf(role: Role, number: number, hasRex: boolean): number {
  // biome-ignore format: a table
  switch (role) {
    case Role.None: return engine.zero.at;
    case Role.General: return gprs[number].at;
    case Role.Byte: return hasRex || number < 4 ? gprs[number].at : gprs[number - 4].at + 1;
    case Role.Xmm: return number * 16;
    case Role.OneOfEight: return number & 7;
    case Role.OneOfSixteen: return number;
  }
}

/** What a step keeps of the end of an instruction, after the opcode and the address. */
export enum Tail {
  /** Up to four bytes, or none. */
  Immediate,
  /** An immediate or an offset of eight bytes. */
  Wide,
  /** A shorter offset. */
  Offset,
  /** Two immediates, or a far pointer. */
  Pair,
  FloatOpcode,
}

/** `firstBytes` differs from `bytes` only for a pair. */
export function tailOf({ row, operandSize, addressSize }: Form): { kind: Tail; firstBytes: number; bytes: number } {
  let kind = (row.opcode[0] & 0xf8) === 0xd8 ? Tail.FloatOpcode : Tail.Immediate;
  let firstBytes = 0;
  let bytes = 0;
  for (const spec of row.operands) {
    const { source } = spec;
    if (source !== "offset" && source !== "far" && source !== "immediate" && source !== "relative") continue;
    if (source === "offset") kind = Tail.Offset;
    else if (source === "far" || bytes > 0) kind = Tail.Pair;
    bytes += source === "offset" ? addressSize / 8 : encodedBytes(spec, operandSize);
    firstBytes ||= source === "far" ? operandSize / 8 : bytes;
  }
  return { kind: firstBytes === 8 ? Tail.Wide : kind, firstBytes, bytes };
}

/** The `block.ending` of a block that ends with this. */
export function endingOf({ row, operandSize }: Form): number {
  const relativeSize = row.operands[0]?.source === "relative" ? operandSize / 8 : 0;
  return FLOWS.indexOf(row.flow) | (relativeSize << RELATIVE_SIZE_SHIFT);
}
