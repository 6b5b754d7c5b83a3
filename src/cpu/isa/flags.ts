/**
 * The six arithmetic flags, computed only where something reads them.
 *
 * Three words stand for them: the last `result` and first `operand`, both zero-extended, and a `kind`. ZF is always
 * `result == 0`. Each other flag is either a bit of `kind`, where EFLAGS has it, or derived as `kind`'s upper bits say.
 */

import type { Field } from "../../wasm/field.ts";
import { routine } from "../../wasm/routine.ts";
import { type Int, i32, Type } from "../../wasm/value.ts";
import { ARITHMETIC_FLAGS, Flag, lazyFlags } from "../layout.ts";

enum Derive {
  CarryOfAdd = 1 << 16,
  CarryOfSub = 1 << 17,
  Overflow = 1 << 18,
  Adjust = 1 << 19,
  Sign = 1 << 20,
  Parity = 1 << 21,
  Subtraction = 1 << 22,
}
/** The number of the result's sign bit lies here. */
const SIGN_BIT_SHIFT = 24;
const FROM_RESULT = Derive.Sign | Derive.Parity;
const FROM_SUM = FROM_RESULT | Derive.Overflow | Derive.Adjust;

/** Each is an i32 that is 0 or 1. */
export type FlagValues = Partial<Record<"cf" | "pf" | "af" | "sf" | "of", Int>>;

const PLACES: { name: keyof FlagValues; bit: number; derivedBy: number }[] = [
  { name: "cf", bit: 0, derivedBy: Derive.CarryOfAdd | Derive.CarryOfSub },
  { name: "pf", bit: 2, derivedBy: Derive.Parity },
  { name: "af", bit: 4, derivedBy: Derive.Adjust },
  { name: "sf", bit: 7, derivedBy: Derive.Sign },
  { name: "of", bit: 11, derivedBy: Derive.Overflow },
];

/** The low four bits of Jcc, SETcc and CMOVcc. An odd one is the opposite of the one before it. */
export const CONDITIONS = ["O", "NO", "B", "AE", "E", "NE", "BE", "A", "S", "NS", "P", "NP", "L", "GE", "LE", "G"];

export interface FlagState {
  readonly kind: Int;
  readonly result: Int;
  /** Absent if nothing is derived from it. */
  readonly operand?: Int;
  /** Flags that override what `kind` says. */
  readonly given?: FlagValues;
  /** The second operand of a subtraction, while it is at hand: it lets a comparison fuse with its branch. */
  readonly subtrahend?: Int;
}

export interface FieldAccess {
  get(field: Field): Int;
  set(field: Field, value: Int): void;
}

/** All values given to it are zero-extended to `bits`, as operands read. Results should be pinned. */
export class Flags {
  /** What is known of the flags without reading them back. */
  state: FlagState | undefined;
  /** Whether `state` has yet to be stored. */
  dirty = false;

  constructor(
    private readonly fields: FieldAccess,
    /** Called after each change; it may `commit` at once or leave that for later. */
    private readonly changed: () => void,
  ) {}

  setAdd(bits: number, augend: Int, result: Int): void {
    this.replace(stateOf(kindOf(bits, FROM_SUM | Derive.CarryOfAdd), result, augend));
  }

  setSub(bits: number, minuend: Int, subtrahend: Int, result: Int): void {
    const kind = kindOf(bits, FROM_SUM | Derive.CarryOfSub | Derive.Subtraction);
    this.replace(stateOf(kind, result, minuend, undefined, subtrahend));
  }

  /** INC and DEC, which keep CF. */
  setStep(bits: number, before: Int, result: Int, down: boolean): void {
    const kind = kindOf(bits, FROM_SUM | (down ? Derive.Subtraction : 0));
    this.replace(stateOf(kind, result, before, { cf: this.cf() }));
  }

  /** ZF, SF and PF follow the result. CF, OF and AF are clear, unless given. */
  setResult(bits: number, result: Int, given?: FlagValues): void {
    this.replace(stateOf(kindOf(bits, FROM_RESULT), result, undefined, given));
  }

  /** Changes some flags and keeps the others. */
  update(given: FlagValues): void {
    const old = this.read();
    this.replace(stateOf(old.kind, old.result, old.operand, { ...old.given, ...given }));
  }

  /** Takes all six from where EFLAGS has them. */
  setAll(eflags: Int): void {
    this.replace(stateOf(eflags.and(ARITHMETIC_FLAGS & ~Flag.ZF), eflags.not().and(Flag.ZF)));
  }

  all(): Int {
    return PLACES.reduce((all, { name, bit }) => all.or(this[name]().shl(bit)), this.zf().shl(6));
  }

  zf(): Int {
    const { result, operand, subtrahend } = this.read();
    return operand && subtrahend ? operand.eq(subtrahend) : result.isZero();
  }

  cf(): Int {
    const { kind, result, operand, given, subtrahend } = this.read();
    if (given?.cf) return given.cf;
    if (!operand) return kind.and(Flag.CF);
    if (subtrahend) return operand.lt(subtrahend);
    const added = result.lt(operand).and(kind.has(Derive.CarryOfAdd));
    const borrowed = operand.lt(result).and(kind.has(Derive.CarryOfSub));
    return kind.known === undefined || !(kind.known & Derive.CarryOfAdd)
      ? added.or(borrowed).or(kind.and(Flag.CF))
      : result.lt(operand);
  }

  sf(): Int {
    return this.flag("sf", ({ result }, signBit) => result.bit(signBit));
  }

  pf(): Int {
    return this.flag("pf", ({ result }) => result.low(8).popcnt().not().and(1));
  }

  af(): Int {
    return this.flag("af", (state) => secondOperand(state).xor(state.operand).xor(state.result).bit(4));
  }

  of(): Int {
    return this.flag("of", (state, signBit) => {
      const signs = state.operand.xor(secondOperand(state));
      const possible = state.kind.has(Derive.Subtraction).select(signs, signs.not());
      return possible.and(state.operand.xor(state.result)).bit(signBit);
    });
  }

  /** Takes an index of `CONDITIONS`. */
  condition(code: number): Int {
    const holds = this.fused(CONDITIONS[code & ~1]) ?? this.separate(CONDITIONS[code & ~1]);
    return code & 1 ? holds.isZero() : holds;
  }

  commit(): void {
    if (!this.dirty || !this.state) return;
    this.dirty = false;
    const { kind, result, operand, given } = this.state;
    this.fields.set(lazyFlags.kind, given ? withGiven(kind, given) : kind);
    this.fields.set(lazyFlags.result, result);
    if (operand) this.fields.set(lazyFlags.operand, operand);
  }

  /** The temporaries that `state` still needs. */
  get uses(): number {
    if (!this.state) return 0;
    const { kind, result, operand, subtrahend, given } = this.state;
    const uses = kind.uses | result.uses | usesOf(operand) | usesOf(subtrahend);
    if (!given) return uses;
    return uses | usesOf(given.cf) | usesOf(given.pf) | usesOf(given.af) | usesOf(given.sf) | usesOf(given.of);
  }

  private fused(name: string): Int | undefined {
    const { kind, result, operand, subtrahend, given } = this.read();
    if (kind.known === undefined || given || !(kind.known & Derive.Sign)) return undefined;
    const bits = (kind.known >> SIGN_BIT_SHIFT) + 1;
    if (name === "S") return result.signExtend(bits).ltS(0);
    if (operand && !subtrahend) return undefined;
    const left = operand ?? result;
    const right = subtrahend ?? result.like(0);
    if (name === "BE") return left.le(right);
    if (name === "L") return left.signExtend(bits).ltS(right.signExtend(bits));
    return name === "LE" ? left.signExtend(bits).leS(right.signExtend(bits)) : undefined;
  }

  private separate(name: string): Int {
    // biome-ignore format: a table
    switch (name) {
      case "O": return this.of();
      case "B": return this.cf();
      case "E": return this.zf();
      case "BE": return this.cf().or(this.zf());
      case "S": return this.sf();
      case "P": return this.pf();
      case "L": return this.sf().ne(this.of());
      default: return this.sf().ne(this.of()).or(this.zf());
    }
  }

  private flag(name: keyof FlagValues, derive: (state: FlagState & { operand: Int }, signBit: Int) => Int): Int {
    const state = this.read();
    const given = state.given?.[name];
    if (given) return given;
    const { bit, derivedBy } = PLACES.find((place) => place.name === name) as (typeof PLACES)[number];
    const derived = derive({ ...state, operand: state.operand ?? state.result }, state.kind.shr(SIGN_BIT_SHIFT));
    const stated = state.kind.bit(bit);
    return state.operand || state.kind.known !== undefined ? state.kind.has(derivedBy).select(derived, stated) : stated;
  }

  private read(): FlagState {
    const { fields } = this;
    if (this.state) return this.state;
    const kind = fields.get(lazyFlags.kind);
    return stateOf(kind, fields.get(lazyFlags.result), fields.get(lazyFlags.operand));
  }

  private replace(state: FlagState): void {
    this.state = state;
    this.dirty = true;
    this.changed();
  }
}

const usesOf = (value: Int | undefined): number => (value ? value.uses : 0);

function withGiven(kind: Int, given: FlagValues): Int {
  let replaced = 0;
  let bits = i32(0);
  for (const { name, bit, derivedBy } of PLACES) {
    const value = given[name];
    if (!value) continue;
    replaced |= (1 << bit) | derivedBy;
    bits = bits.or(value.shl(bit));
  }
  return kind.and(~replaced).or(bits);
}

/** Every state has all its properties, so that V8 sees one shape. */
function stateOf(kind: Int, result: Int, operand?: Int, given?: FlagValues, subtrahend?: Int): FlagState {
  return { kind, result, operand, given, subtrahend };
}

function kindOf(bits: number, derived: number): Int {
  return i32(((bits - 1) << SIGN_BIT_SHIFT) | derived);
}

function secondOperand({ kind, result, operand }: FlagState & { operand: Int }): Int {
  return kind.has(Derive.Subtraction).select(operand.sub(result), result.sub(operand));
}

export const readFlags = routine("readFlags", [], [Type.I32], (code) => {
  code.return(new Flags({ get: (field) => field.load(code), set: () => {} }, () => {}).all());
});

export const writeFlags = routine("writeFlags", [Type.I32], [], (code, eflags) => {
  const flags: Flags = new Flags({ get: () => eflags, set: (field, value) => field.store(code, value) }, () =>
    flags.commit(),
  );
  flags.setAll(eflags);
});
