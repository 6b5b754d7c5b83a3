/**
 * Pure expressions. A value is an immutable tree that emits no code until a statement uses it, so an unused value is
 * free and a value used twice is computed twice; `Code.pin` computes one once. Constants fold as trees are built.
 */

export enum Type {
  I32 = 0x7f,
  I64 = 0x7e,
  F32 = 0x7d,
  F64 = 0x7c,
  V128 = 0x7b,
}

/** Pseudo-opcodes of the leaves. */
export const CONSTANT = -1;
export const LOCAL = -2;
export const LATE = -3;
/** Added to the opcodes that follow the FCh and FDh prefixes. */
export const MISC = 0xfc000;
export const SIMD = 0xfd000;

const SELECT = 0x1b;
const WRAP = 0xa7;
const EXTEND_SIGNED = 0xac;
const EXTEND = 0xad;

/** Of any type. Each is made as an `Int`, since V8 optimises the code generator anew for every class that it meets. */
export interface Value {
  readonly type: Type;
  readonly opcode: number;
  readonly a: Value | undefined;
  readonly b: Value | undefined;
  readonly c: Value | undefined;
  /** A local's index, an integer constant (signed; a bigint only beyond 53 bits), or the bytes after the opcode. */
  readonly detail: number | bigint | readonly number[] | undefined;
  /** The temporaries that it mentions, as a set of bits. */
  readonly uses: number;
}

/** A literal takes the type of the other operand. */
export type IntLike = Int | number | bigint;

/** The i32 opcodes. Their i64 twins lie a fixed distance further on. */
enum Op {
  Eqz = 0x45,
  Eq,
  Ne,
  LtS,
  LtU,
  GtS,
  GtU,
  LeS,
  LeU,
  GeS,
  GeU,
  Clz = 0x67,
  Ctz,
  Popcnt,
  Add,
  Sub,
  Mul,
  DivS,
  DivU,
  RemS,
  RemU,
  And,
  Or,
  Xor,
  Shl,
  ShrS,
  ShrU,
  Rotl,
  Rotr,
}
const COMPARE_64 = 11;
const ARITHMETIC_64 = 18;
const OPPOSITE = [Op.Ne, Op.Eq, Op.GeS, Op.GeU, Op.LeS, Op.LeU, Op.GtS, Op.GtU, Op.LtS, Op.LtU];

/** An i32 or an i64. Comparisons give an i32 that is 0 or 1. Unsigned is the default; signed forms end in `S`. */
export class Int implements Value {
  declare readonly type: Type;
  declare readonly opcode: number;
  declare readonly a: Value | undefined;
  declare readonly b: Value | undefined;
  declare readonly c: Value | undefined;
  declare readonly detail: Value["detail"];
  declare readonly uses: number;

  constructor(type: Type, opcode: number, a?: Value, b?: Value, c?: Value, detail?: Value["detail"], uses = 0) {
    this.type = type;
    this.opcode = opcode;
    this.a = a;
    this.b = b;
    this.c = c;
    this.detail = detail;
    this.uses = a === undefined ? uses : a.uses | (b === undefined ? 0 : b.uses) | (c === undefined ? 0 : c.uses);
  }

  get wide(): boolean {
    return this.type === Type.I64;
  }

  /** The signed value, if this is a constant that fits a number. */
  get known(): number | undefined {
    return this.opcode === CONSTANT && typeof this.detail === "number" ? this.detail : undefined;
  }

  /** A constant of this value's type. */
  like(value: IntLike): Int {
    if (typeof value !== "object") return this.wide ? i64(value) : i32(value);
    if (value.type !== this.type) throw new TypeError("an i32 and an i64 meet in one operation");
    return value;
  }

  /** Constant terms gather on the right, so `x.add(8).sub(8)` is `x` and `base` finds `x`. */
  add(other: IntLike): Int {
    const right = this.like(other);
    const term = right.known;
    if (term === undefined) return this.known === undefined ? this.binary(Op.Add, right) : right.add(this);
    if (term === 0) return this;
    if (this.is(Op.Add) && (this.b as Int).known !== undefined) return (this.a as Int).add((this.b as Int).add(right));
    return this.binary(Op.Add, right);
  }

  sub(other: IntLike): Int {
    const right = this.like(other);
    if (right === this) return this.like(0);
    return right.known === undefined ? this.binary(Op.Sub, right) : this.add(-right.known);
  }

  /** This value is `base` plus the constant `offset`. */
  get base(): Int {
    return this.offset === 0 ? this : (this.a as Int);
  }
  get offset(): number {
    return this.is(Op.Add) ? ((this.b as Int).known ?? 0) : 0;
  }

  neg(): Int {
    return this.like(0).sub(this);
  }
  mul(other: IntLike): Int {
    return this.binary(Op.Mul, this.like(other));
  }
  /** The four divisions trap on zero, and `divS` on overflow: use them only after the check. */
  div(other: IntLike): Int {
    return this.binary(Op.DivU, this.like(other));
  }
  divS(other: IntLike): Int {
    return this.binary(Op.DivS, this.like(other));
  }
  rem(other: IntLike): Int {
    return this.binary(Op.RemU, this.like(other));
  }
  remS(other: IntLike): Int {
    return this.binary(Op.RemS, this.like(other));
  }

  and(other: IntLike): Int {
    const right = this.like(other);
    if (right === this || right.known === -1 || this.known === 0) return this;
    if (right.known === 0 || this.known === -1) return right;
    return this.binary(Op.And, right);
  }
  or(other: IntLike): Int {
    const right = this.like(other);
    if (right === this || right.known === 0) return this;
    return this.known === 0 ? right : this.binary(Op.Or, right);
  }
  xor(other: IntLike): Int {
    const right = this.like(other);
    if (right === this) return this.like(0);
    if (right.known === 0) return this;
    return this.known === 0 ? right : this.binary(Op.Xor, right);
  }
  not(): Int {
    return this.xor(-1);
  }

  /** Shift counts may have either type, and are taken modulo the width. */
  shl(count: Int | number): Int {
    return this.shift(Op.Shl, count);
  }
  shr(count: Int | number): Int {
    return this.shift(Op.ShrU, count);
  }
  shrS(count: Int | number): Int {
    return this.shift(Op.ShrS, count);
  }
  rotl(count: Int | number): Int {
    return this.shift(Op.Rotl, count);
  }
  rotr(count: Int | number): Int {
    return this.shift(Op.Rotr, count);
  }
  clz(): Int {
    return this.unary(Op.Clz);
  }
  ctz(): Int {
    return this.unary(Op.Ctz);
  }
  popcnt(): Int {
    return this.unary(Op.Popcnt);
  }

  isZero(): Int {
    if (this.opcode === CONSTANT) return i32(this.known === 0 ? 1 : 0);
    const twin = this.opcode > Op.GeU ? COMPARE_64 : 0;
    const op = this.opcode - twin;
    if (op < Op.Eq || op > Op.GeU) return this.compare(Op.Eq, 0);
    return new Int(Type.I32, OPPOSITE[op - Op.Eq] + twin, this.a, this.b);
  }
  eq(other: IntLike): Int {
    return this.compare(Op.Eq, other);
  }
  ne(other: IntLike): Int {
    return this.compare(Op.Ne, other);
  }
  lt(other: IntLike): Int {
    return this.compare(Op.LtU, other);
  }
  le(other: IntLike): Int {
    return this.compare(Op.LeU, other);
  }
  gt(other: IntLike): Int {
    return this.compare(Op.GtU, other);
  }
  ge(other: IntLike): Int {
    return this.compare(Op.GeU, other);
  }
  ltS(other: IntLike): Int {
    return this.compare(Op.LtS, other);
  }
  leS(other: IntLike): Int {
    return this.compare(Op.LeS, other);
  }
  gtS(other: IntLike): Int {
    return this.compare(Op.GtS, other);
  }
  geS(other: IntLike): Int {
    return this.compare(Op.GeS, other);
  }
  /** 1 if any bit of the mask is set. */
  has(mask: IntLike): Int {
    return this.and(mask).ne(0);
  }
  /** Bit `index`, as an i32. */
  bit(index: Int | number): Int {
    return this.shr(index).toI32().and(1);
  }

  /** `yes` if this is not zero, else `no`. Both are computed. */
  select(yes: Int, no: IntLike): Int;
  select(yes: IntLike, no: Int): Int;
  select(yes: number, no: number): Int;
  select(yes: Value, no: Value): Value;
  select(yes: Value | number | bigint, no: Value | number | bigint): Value {
    const model = typeof yes === "object" ? yes : typeof no === "object" ? no : i32(0);
    const a = typeof yes === "object" ? yes : (model as Int).like(yes);
    const b = typeof no === "object" ? no : (model as Int).like(no);
    if (this.opcode === CONSTANT) return this.known === 0 ? b : a;
    return operation(a.type, SELECT, a, b, this.wide ? this.ne(0) : this);
  }

  toI32(): Int {
    if (!this.wide) return this;
    if (this.opcode === CONSTANT) return i32(this.detail as number | bigint);
    if (this.opcode === EXTEND || this.opcode === EXTEND_SIGNED) return this.a as Int;
    return new Int(Type.I32, WRAP, this);
  }
  toI64(): Int {
    if (this.wide) return this;
    return this.known === undefined ? new Int(Type.I64, EXTEND, this) : i64(this.known >>> 0);
  }
  toI64S(): Int {
    if (this.wide) return this;
    return this.known === undefined ? new Int(Type.I64, EXTEND_SIGNED, this) : i64(this.known);
  }

  /** The low 8, 16, 32 or 64 bits, zero-extended: an i64 for 64 and an i32 otherwise. */
  low(bits: number): Int {
    if (bits === 64) return this.toI64();
    return bits === 32 ? this.toI32() : this.toI32().and((1 << bits) - 1);
  }

  /** The low 8, 16, 32 or 64 bits, sign-extended to fill this value's type. */
  signExtend(bits: number): Int {
    const width = this.wide ? 64 : 32;
    if (bits >= width) return this;
    if (this.opcode === CONSTANT) return this.shl(width - bits).shrS(width - bits);
    return new Int(this.type, (this.wide ? 0xc2 : 0xc0) + (bits >> 4), this);
  }

  private is(op: Op): boolean {
    return this.opcode === (this.wide ? op + ARITHMETIC_64 : op);
  }

  private unary(op: Op): Int {
    return new Int(this.type, this.wide ? op + ARITHMETIC_64 : op, this);
  }

  private shift(op: Op, count: Int | number): Int {
    const by = typeof count === "number" ? this.like(count) : this.wide ? count.toI64() : count.toI32();
    return by.known === 0 || this.known === 0 ? this : this.binary(op, by);
  }

  private binary(op: Op, right: Int): Int {
    if (this.opcode === CONSTANT && right.opcode === CONSTANT) {
      const folded = fold(op, this, right);
      if (folded !== undefined) return this.like(folded);
    }
    return new Int(this.type, this.wide ? op + ARITHMETIC_64 : op, this, right);
  }

  private compare(op: Op, other: IntLike): Int {
    const right = this.like(other);
    if (this.opcode === CONSTANT && right.opcode === CONSTANT) return i32(fold(op, this, right) as number);
    return new Int(Type.I32, this.wide ? op + COMPARE_64 : op, this, right);
  }
}

function fold(op: Op, left: Int, right: Int): number | bigint | undefined {
  const x = left.known;
  const y = right.known;
  if (x !== undefined && y !== undefined) {
    if (op === Op.Eq) return Number(x === y);
    if (op === Op.Ne) return Number(x !== y);
    if (op === Op.Add && Number.isSafeInteger(x + y)) return x + y;
    if (op === Op.And && !left.wide) return x & y;
    if (op === Op.Or && !left.wide) return x | y;
    if (op === Op.Shl && !left.wide) return x << y;
    if (op === Op.ShrU && !left.wide) return x >>> y;
    if (op === Op.ShrS && !left.wide) return x >> y;
  }
  return foldExactly(op, BigInt(left.detail as number), BigInt(right.detail as number), left.wide ? 64 : 32);
}

function foldExactly(op: Op, x: bigint, y: bigint, width: number): number | bigint | undefined {
  const unsigned = (value: bigint): bigint => BigInt.asUintN(width, value);
  const count = y & BigInt(width - 1);
  // biome-ignore format: a table
  switch (op) {
    case Op.Add: return x + y;
    case Op.Sub: return x - y;
    case Op.Mul: return x * y;
    case Op.And: return x & y;
    case Op.Or: return x | y;
    case Op.Xor: return x ^ y;
    case Op.Shl: return x << count;
    case Op.ShrS: return x >> count;
    case Op.ShrU: return unsigned(x) >> count;
    case Op.Eq: return Number(x === y);
    case Op.Ne: return Number(x !== y);
    case Op.LtS: return Number(x < y);
    case Op.LeS: return Number(x <= y);
    case Op.GtS: return Number(x > y);
    case Op.GeS: return Number(x >= y);
    case Op.LtU: return Number(unsigned(x) < unsigned(y));
    case Op.LeU: return Number(unsigned(x) <= unsigned(y));
    case Op.GtU: return Number(unsigned(x) > unsigned(y));
    case Op.GeU: return Number(unsigned(x) >= unsigned(y));
    default: return undefined;
  }
}

export function i32(value: number | bigint): Int {
  const signed = typeof value === "number" ? value | 0 : Number(BigInt.asIntN(32, value));
  return new Int(Type.I32, CONSTANT, undefined, undefined, undefined, signed);
}

export function i64(value: number | bigint): Int {
  let signed = value;
  if (!Number.isSafeInteger(value)) {
    signed = BigInt.asIntN(64, BigInt(value));
    if (Number.isSafeInteger(Number(signed))) signed = Number(signed);
  }
  return new Int(Type.I64, CONSTANT, undefined, undefined, undefined, signed);
}

/** A constant of the type that holds `bits` bits, as `Int.low` gives it. */
export function int(bits: number, value: number | bigint): Int {
  return bits === 64 ? i64(value) : i32(value).low(bits);
}

/** Whether two trees compute the same value. Locals are the same only if they are one object. */
export function sameValue(x: Value | undefined, y: Value | undefined): boolean {
  if (x === y) return true;
  if (!x || !y || x.opcode !== y.opcode || x.type !== y.type || x.opcode < CONSTANT) return false;
  return x.detail === y.detail && sameValue(x.a, y.a) && sameValue(x.b, y.b) && sameValue(x.c, y.c);
}

/** What holds values of a type. */
export type ValueOf<T extends Type> = T extends Type.I32 | Type.I64 ? Int : Value;

/** `uses` is its bit, if it is a temporary. */
export function local<T extends Type>(type: T, index: number, uses = 0): ValueOf<T> {
  return new Int(type, LOCAL, undefined, undefined, undefined, index, uses) as ValueOf<T>;
}

/** Any pure WebAssembly operator. `detail` is the bytes that follow the opcode: lanes, or a float or vector constant. */
export function operation<T extends Type>(
  type: T,
  opcode: number,
  a?: Value,
  b?: Value,
  c?: Value,
  detail?: Value["detail"],
): ValueOf<T> {
  return new Int(type, opcode, a, b, c, detail) as ValueOf<T>;
}
