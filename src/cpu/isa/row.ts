/**
 * The instruction table. A row is one encoding of one instruction, in the letters of the manual's opcode map:
 *
 *     [conditions] [NP|66|F2|F3] opcode[+r] [/digit | ModRM[+i]] [operand,operand,...]
 *
 * Conditions: `o16` `o32` `o64` (operand size), `a16` `a32` `a64` (address size), `i64` (invalid in 64-bit mode),
 * `x64` (only there), `d64` (operand size defaults to 64 there), `f64` (is always 64 there), `noB` (no REX.B).
 *
 * An operand is a place and a size. Places: E (register or memory), M (memory), R (register in r/m), G (register in
 * reg), Z (register in the opcode), I (immediate), J (relative target), O (absolute offset), A (far pointer),
 * S, C, D (segment, control, debug register), V, W, U (XMM as G, E, R), P, Q, N (MMX likewise).
 * Sizes: b w d q t x (8, 16, 32, 64, 80, 128 bits), v (the operand size), z (the same, at most 32), y (the same, at
 * least 32), p (an offset of size v and a selector), or none. `Ibs` and `Iz` are sign-extended to the operand size.
 * Fixed operands: AL CL AX DX, rAX (size v), eAX (size z), ES CS SS DS FS GS, 1, ST0, and STi for x87's r/m.
 */
import { Seg } from "../layout.ts";
import type { Width } from "../mode.ts";
import type { Emitter } from "./emitter.ts";
import type { Operand } from "./operand.ts";

/** Writes the instruction's code. It changes nothing until its last step that can fault. */
export type Meaning = (cpu: Emitter, operands: Operand[]) => void;

/** How an instruction can end its block. After `leave` the mode may differ, or TypeScript has run. */
export const FLOWS = ["next", "branch", "jump", "call", "return", "leave"] as const;
export type Flow = (typeof FLOWS)[number];

export interface RowOptions {
  /** Takes LOCK when its r/m operand is memory. */
  readonly lockable?: boolean;
  /** Takes REP and REPNE. */
  readonly repeats?: boolean;
  /** Its 128-bit memory operand need not be aligned. */
  readonly unaligned?: boolean;
  readonly flow?: Flow;
}

export type Bank = "gpr" | "xmm" | "mmx" | "x87" | "segment" | "control" | "debug";
export type Source = "reg" | "rm" | "opcode" | "fixed" | "immediate" | "relative" | "offset" | "far" | "one";

export interface OperandSpec {
  readonly text: string;
  readonly source: Source;
  readonly bank: Bank;
  readonly size: string;
  /** The register of a fixed operand. */
  readonly register: number;
  /** What an r/m operand must be, if it may not be both. */
  readonly only?: "memory" | "register";
}

export const NO_PREFIX = 0;

export interface Row extends RowOptions {
  readonly id: number;
  readonly mnemonic: string;
  readonly encoding: string;
  /** The mandatory prefix, `NO_PREFIX` if none is allowed, or undefined if prefixes keep their usual meanings. */
  readonly prefix: number | undefined;
  /** Escape bytes included. */
  readonly opcode: readonly number[];
  readonly registerInOpcode: boolean;
  readonly hasModrm: boolean;
  /** The row applies if `(modrm & modrmMask) === modrmValue`. */
  readonly modrmMask: number;
  readonly modrmValue: number;
  /** MOV to and from control and debug registers reads any `mod` as a register. */
  readonly ignoresMod: boolean;
  readonly rmOnly: "memory" | "register" | undefined;
  readonly operandSize: Width | undefined;
  readonly addressSize: Width | undefined;
  readonly conditions: readonly string[];
  readonly operands: readonly OperandSpec[];
  readonly flow: Flow;
  readonly meaning: Meaning;
}

/** Every row defined so far; `isa/index.ts` has them all. */
export const rows: Row[] = [];

export function define(mnemonic: string, encodings: readonly string[], meaning: Meaning): void;
export function define(mnemonic: string, encodings: readonly string[], options: RowOptions, meaning: Meaning): void;
export function define(mnemonic: string, encodings: readonly string[], ...rest: [Meaning] | [RowOptions, Meaning]) {
  const options = rest.length === 1 ? {} : rest[0];
  const meaning = rest.length === 1 ? rest[0] : rest[1];
  for (let index = 0; index < encodings.length; index++)
    rows.push(makeRow(mnemonic, encodings[index], options, meaning));
}

/** Two hex digits, for building encodings. */
export function byte(value: number): string {
  return value.toString(16).toUpperCase().padStart(2, "0");
}

const FIXED_SIZES: Record<string, number> = { b: 8, w: 16, d: 32, q: 64, t: 80, x: 128, "": 0 };

/** The size of the value that an operand gives; for `p`, of the offset alone. */
export function operandBits({ size, source }: OperandSpec, operandSize: Width): number {
  if (size === "z") return source === "immediate" ? operandSize : Math.min(operandSize, 32);
  if (size === "y") return Math.max(operandSize, 32);
  return FIXED_SIZES[size] ?? operandSize;
}

/** How many bytes an immediate, relative or far operand takes in the instruction. */
export function encodedBytes({ size, source }: OperandSpec, operandSize: Width): number {
  if (source === "far") return operandSize / 8 + 2;
  if (size === "z") return Math.min(operandSize, 32) / 8;
  return size === "bs" ? 1 : (FIXED_SIZES[size] ?? operandSize) / 8;
}

const PLACES: Record<string, [Source, Bank, OperandSpec["only"]?]> = {
  E: ["rm", "gpr"],
  M: ["rm", "gpr", "memory"],
  R: ["rm", "gpr", "register"],
  G: ["reg", "gpr"],
  Z: ["opcode", "gpr"],
  I: ["immediate", "gpr"],
  J: ["relative", "gpr"],
  O: ["offset", "gpr"],
  A: ["far", "gpr"],
  S: ["reg", "segment"],
  C: ["reg", "control"],
  D: ["reg", "debug"],
  V: ["reg", "xmm"],
  W: ["rm", "xmm"],
  U: ["rm", "xmm", "register"],
  P: ["reg", "mmx"],
  Q: ["rm", "mmx"],
  N: ["rm", "mmx", "register"],
};

const specs = new Map<string, OperandSpec>();
function nameOperand(text: string, source: Source, bank: Bank, size: string, register = 0): void {
  specs.set(text, { text, source, bank, size, register });
}
nameOperand("AL", "fixed", "gpr", "b");
nameOperand("CL", "fixed", "gpr", "b", 1);
nameOperand("AX", "fixed", "gpr", "w");
nameOperand("DX", "fixed", "gpr", "w", 2);
nameOperand("rAX", "fixed", "gpr", "v");
nameOperand("eAX", "fixed", "gpr", "z");
nameOperand("1", "one", "gpr", "b");
nameOperand("ST0", "fixed", "x87", "t");
nameOperand("STi", "rm", "x87", "t");
for (let index = Seg.ES; index <= Seg.GS; index++) nameOperand(Seg[index], "fixed", "segment", "w", index);

function parseOperand(text: string): OperandSpec {
  let spec = specs.get(text);
  if (spec) return spec;
  if (!(text[0] in PLACES) || !/^.(bs|[bwdqtxvzyp]?)$/.test(text)) throw new SyntaxError(`no such operand: ${text}`);
  const [source, bank, only] = PLACES[text[0]];
  spec = { text, source, bank, size: text.slice(1), register: 0, only };
  specs.set(text, spec);
  return spec;
}

const SYNTAX =
  /^((?:(?:[oa](?:16|32|64)|[ixdf]64|noB) )*)(?:(NP|66|F2|F3) (?=[0-9A-F]{2}))?((?:0F (?:38 |3A )?)?[0-9A-F]{2})(\+r)?(?: ?\/([0-7])| ([C-F][0-9A-F])(\+i)?(?= |$))?(?: (\S+))?$/;

type Conditions = Pick<Row, "conditions" | "operandSize" | "addressSize">;
type Operands = Pick<Row, "operands" | "hasModrm" | "ignoresMod" | "rmOnly">;

/** Every start makes all rows, and many share a part of their text. */
function remembering<T>(parse: (text: string) => T): (text?: string) => T {
  const known = new Map<string, T>();
  return (text = "") => known.get(text) ?? (known.set(text, parse(text)).get(text) as T);
}

const parseOpcode = remembering((text) => text.split(" ").map((digits) => Number.parseInt(digits, 16)));

const parseConditions = remembering((text): Conditions => {
  const conditions = text ? text.trimEnd().split(" ") : [];
  const size = (letter: string): Width | undefined => {
    const found = conditions.find((condition) => condition[0] === letter);
    return found ? (Number(found.slice(1)) as Width) : undefined;
  };
  return { conditions, operandSize: size("o"), addressSize: size("a") };
});

const parseOperands = remembering((text): Operands => {
  const operands = text ? text.split(",").map(parseOperand) : [];
  return {
    operands,
    hasModrm: operands.some(({ source }) => source === "reg" || source === "rm"),
    ignoresMod: operands.some(({ bank }) => bank === "control" || bank === "debug"),
    rmOnly: operands.find(({ only }) => only)?.only,
  };
});

let rowsMade = 0;

export function makeRow(mnemonic: string, encoding: string, options: RowOptions, meaning: Meaning): Row {
  const match = SYNTAX.exec(encoding);
  if (!match) throw new SyntaxError(`${mnemonic}: cannot read the encoding "${encoding}"`);
  const { 2: prefix, 4: plusRegister, 5: digit, 6: modrm, 7: plusIndex } = match;
  const { conditions, operandSize, addressSize } = parseConditions(match[1]);
  const { operands, hasModrm, ignoresMod, rmOnly } = parseOperands(match[8]);
  return {
    id: rowsMade++,
    mnemonic,
    encoding,
    prefix: prefix === "NP" ? NO_PREFIX : prefix ? Number.parseInt(prefix, 16) : undefined,
    opcode: parseOpcode(match[3]),
    registerInOpcode: plusRegister !== undefined,
    hasModrm: hasModrm || (digit ?? modrm) !== undefined,
    modrmMask: digit ? 0x38 : modrm ? (plusIndex ? 0xf8 : 0xff) : 0,
    modrmValue: digit ? Number(digit) << 3 : modrm ? Number.parseInt(modrm, 16) : 0,
    ignoresMod,
    rmOnly,
    operandSize,
    addressSize,
    conditions,
    operands,
    lockable: options.lockable ?? false,
    repeats: options.repeats ?? false,
    unaligned: options.unaligned ?? false,
    flow: options.flow ?? "next",
    meaning,
  };
}
