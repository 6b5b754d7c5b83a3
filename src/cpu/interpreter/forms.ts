/** Which forms of the instructions the interpreter prepares for, and what it calls them. */
import { type Form, Repeat } from "../isa/emitter.ts";
import { CONDITIONS } from "../isa/flags.ts";
import { rows } from "../isa/index.ts";
import { encodedBytes, type Meaning, type OperandSpec, operandBits, type Row } from "../isa/row.ts";
import type { Width } from "../mode.ts";

const SHIFTS = ["SHL", "SHR", "SAR"];
/**
 * A larger loop takes V8 longer to optimise than its extra cases save. Beyond a certain size V8 also allocates its
 * registers in a quicker and much worse way.
 */
const COMMON = new Set([
  ..."MOV MOVZX MOVSX MOVSXD LEA PUSH POP ADD SUB AND OR XOR CMP TEST INC DEC NOP JMP CALL RET".split(" "),
  ...SHIFTS,
  ...CONDITIONS.map((condition) => `J${condition}`),
]);
/** In a loop, these hold the fast path to memory, and the others call it. */
export const OFTEN_IN_MEMORY = new Set("MOV MOVZX PUSH POP CALL RET CMP".split(" "));

const VARIANT_BITS = 11;

function variantOf({ codeSize, operandSize, addressSize, memory, repeat }: Form, stackSize: Width): number {
  const sizes = (codeSize >> 5) | ((operandSize >> 5) << 2) | ((addressSize >> 5) << 4) | ((stackSize >> 5) << 6);
  return ((repeat & 3) << 9) | (Number(memory) << 8) | sizes;
}

export const keyOf = (form: Form, stackSize: Width): number =>
  (form.row.id << VARIANT_BITS) | variantOf(form, stackSize);

/** Unlike a key, it does not depend on the order in which a bundle defines the rows. */
export const nameOf = (form: Form, stackSize: Width): string =>
  `${form.row.mnemonic} ${form.row.encoding} #${variantOf(form, stackSize)}`;

/** Prebuilt handlers that are linked together. */
export const familyOf = ({ codeSize, operandSize }: Form): string => `code${codeSize} operands${operandSize}`;

/** A row's forms with no address-size prefix. `prefixed` adds those whose operand size takes 66h. */
export function formsOf(row: Row, codeSize: Width, prefixed: boolean): Form[] {
  const long = codeSize === 64;
  const has = (condition: string): boolean => row.conditions.includes(condition);
  if (has(long ? "i64" : "x64")) return [];
  const sized = row.operandSize !== undefined || row.operands.some(({ size }) => /^[vzyp]$/.test(size));
  const sizes: Width[] = !long ? [codeSize] : has("d64") || has("f64") ? [64] : sized ? [32, 64] : [32];
  if (prefixed && sized && !(long && has("f64"))) sizes.push(codeSize === 16 ? 32 : 16);
  const hasRm = row.operands.some(({ source }) => source === "rm");
  const places = !hasRm ? [false] : row.rmOnly ? [row.rmOnly === "memory"] : [false, true];
  return sizes
    .filter((operandSize) => (row.operandSize ?? operandSize) === operandSize)
    .flatMap((operandSize) =>
      places.map((memory) => ({ row, codeSize, operandSize, addressSize: codeSize, memory, repeat: Repeat.None })),
    );
}

/** The forms in a loop, in the same order in every bundle. */
export function commonForms(codeSize: Width): Form[] {
  const isPlain = ({ flow, operands }: Row) => flow !== "leave" && operands.every(({ bank }) => bank === "gpr");
  const isSeldom = ({ row, memory }: Form): boolean =>
    (SHIFTS.includes(row.mnemonic) && (memory || (codeSize > 16 && row.operands[0].size === "b"))) ||
    (codeSize === 64 && row.operands.some(({ source }) => source === "offset"));
  return rows
    .filter((row) => COMMON.has(row.mnemonic) && isPlain(row))
    .sort((a, b) => (a.encoding < b.encoding ? -1 : 1))
    .flatMap((row) => formsOf(row, codeSize, false))
    .filter((form) => !isSeldom(form));
}

/** Groups the forms that one case can serve: a step does not tell how many bytes a short immediate took. */
export function groupAlike(forms: readonly Form[]): Form[][] {
  const groups = new Map<Meaning, Map<string, Form[]>>();
  for (const form of forms) {
    const { row, operandSize, memory } = form;
    const describe = (spec: OperandSpec): string => {
      if (spec.source === "relative") return spec.source;
      const isShort = spec.source === "immediate" && encodedBytes(spec, operandSize) < 8;
      return isShort ? `${operandBits(spec, operandSize)}` : spec.text;
    };
    const key = `${operandSize} ${memory} ${row.operands.map(describe)}`;
    const alike = groups.get(row.meaning) ?? new Map<string, Form[]>();
    groups.set(row.meaning, alike.set(key, [...(alike.get(key) ?? []), form]));
  }
  return [...groups.values()].flatMap((alike) => [...alike.values()]);
}
