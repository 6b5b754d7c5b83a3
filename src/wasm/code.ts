/** The statements of one WebAssembly function. Loads and calls happen where they are written; see `Value`. */
import { ByteWriter } from "./bytes.ts";
import { Late } from "./late.ts";
import type { Callee, Signature, Values } from "./routine.ts";
import { Temporaries } from "./temporaries.ts";
import {
  CONSTANT,
  type Int,
  type IntLike,
  i32,
  i64,
  LATE,
  LOCAL,
  local,
  MISC,
  Type,
  type Value,
  type ValueOf,
} from "./value.ts";

/** A branch target: the end of a block or the start of a loop. */
export interface Label {
  readonly depth: number;
}

/** Which way a condition nearly always goes. The optimiser moves the other way out of line. */
export type Hint = "likely" | "unlikely";

export type Address = Int | number;

const WIDEST_ACCESS = 16;
const VOID = 0x40;
const DROP = 0x1a;
const LOCAL_GET = 0x20;
const LOCAL_SET = 0x21;
const LOCAL_TEE = 0x22;
const EQZ_32 = 0x45;
const EQZ_64 = 0x50;
const EQ_64 = 0x51;
const NE_64 = 0x52;
const ADD_32 = 0x6a;
const LOADS: Record<number, number> = { 8: 0x2d, 16: 0x2f, 32: 0x28, 64: 0x29 };
const STORES_32: Record<number, number> = { 8: 0x3a, 16: 0x3b, 32: 0x36 };
const STORES_64: Record<number, number> = { 8: 0x3c, 16: 0x3d, 32: 0x3e, 64: 0x37 };

/** Where the code of a path's side exits waits until the path is written. Paths nest, so all share it as a stack. */
const waitingExits = new ByteWriter();

interface Path {
  /** How deep the path's own statements lie by now. */
  depth: number;
  readonly exitStarts: number[];
}

/** A mutable local. */
export class Variable<V extends Value = Int> {
  constructor(
    private readonly code: Code,
    /** Reads the variable when the expression is used, not now. */
    readonly current: V,
  ) {}

  get(): V {
    return this.code.copy(this.current);
  }

  set(value: V | (V extends Int ? IntLike : never)): void {
    this.code.assign([this], [typeof value === "object" ? value : (this.current as Value as Int).like(value)]);
  }
}

export class Code {
  readonly out = new ByteWriter();
  /** The types of all locals, parameters first. */
  readonly locals: Type[];
  readonly parameters: Value[];
  /** Few locals compile faster, so say which are needed no more. */
  readonly temporaries: Temporaries;
  /** Where a three-byte function index waits to be filled in. */
  readonly calls: { at: number; callee: Callee }[] = [];
  /** Where a one-byte type index waits to be filled in. */
  readonly indirectCalls: { at: number; signature: Signature }[] = [];
  /** Pairs of a branch's position and 1 if it is likely. */
  readonly hints: number[] = [];
  /** Of the bytes that it may access at a constant address. */
  highestAddress = 0;
  private depth = 0;
  private openPath: Path | undefined;
  private lastSetAt = -1;
  private lastSetEnd = -1;
  private lastSetLocal = -1;

  constructor(
    readonly name: string,
    readonly signature: Signature,
  ) {
    this.locals = [...signature.parameters];
    this.temporaries = new Temporaries(this.locals);
    this.parameters = Array.from(this.locals, (type, index) => local(type, index));
  }

  variable<V extends Value>(initial: V): Variable<V> {
    const variable = this.declare(initial.type) as Variable<Value> as Variable<V>;
    this.assign([variable], [initial]);
    return variable;
  }

  /** A variable that starts as zero, once per call of the function. */
  declare<T extends Type>(type: T): Variable<ValueOf<T>> {
    return new Variable(this, local(type, this.locals.push(type) - 1));
  }

  /** Sets several variables at once, so the values may mention any of them. */
  assign(variables: readonly { current: Value }[], values: readonly Value[]): void {
    for (let i = 0; i < values.length; i++) this.push(values[i]);
    for (let i = variables.length - 1; i >= 0; i--) this.setLocal(variables[i].current.detail as number);
  }

  /** Computes a value now, once. It may be used only where control has passed through here. */
  pin<V extends Value>(value: V): V {
    return value.opcode === CONSTANT || value.opcode === LOCAL ? value : this.copy(value);
  }

  copy<V extends Value>(value: V): V {
    this.push(value);
    return this.capture(value.type) as V;
  }

  /** Loads 8, 16, 32 or 64 bits, zero-extended as by `Int.low`. */
  load(bits: number, address: Address, offset = 0): Int {
    return this.loadAs(bits === 64 ? Type.I64 : Type.I32, LOADS[bits], address, offset);
  }

  /** Starts to bring an address into the host's cache. V8 keeps a load that is not used, since it might trap. */
  prefetch(address: Int, offset = 0): void {
    this.access(LOADS[8], address, offset);
    this.out.byte(DROP);
  }

  /** Gives `term` plus the 32 bits at an address, with no temporary between. */
  loadAndAdd(address: Int, offset: number, term: Int): Int {
    this.access(LOADS[32], address, offset);
    this.push(term);
    this.out.byte(ADD_32);
    return this.capture(Type.I32);
  }

  /** Loads with any opcode, such as that of a float or a vector. */
  loadAs<T extends Type>(type: T, opcode: number, address: Address, offset = 0): ValueOf<T> {
    this.access(opcode, address, offset);
    return this.capture(type);
  }

  /** Stores the low 8, 16, 32 or 64 bits. */
  store(bits: number, address: Address, value: IntLike, offset = 0): void {
    const given = typeof value === "object" ? value : bits === 64 ? i64(value) : i32(value);
    const stored = bits === 64 ? given.toI64() : given;
    this.access((stored.wide ? STORES_64 : STORES_32)[bits], address, offset, stored);
  }

  storeAs(opcode: number, address: Address, value: Value, offset = 0, lane?: number): void {
    this.access(opcode, address, offset, value);
    if (lane !== undefined) this.out.byte(lane);
  }

  /** Behaves as `memmove`. */
  copyMemory(to: Int, from: Int, length: Int): void {
    this.statement(MISC + 10, [to, from, length]);
    this.out.bytes([0, 0]);
  }

  fillMemory(to: Int, byte: Int, length: Int): void {
    this.statement(MISC + 11, [to, byte, length]);
    this.out.byte(0);
  }

  call<R extends readonly Type[]>(callee: Callee<R>, ...args: (Value | number)[]): Values<R> {
    this.callWith(0x10, callee, args);
    return this.captureAll(callee.results);
  }

  /** Returns what the callee does, and takes no stack meanwhile. It needs `hasTailCalls`. */
  tailCall(callee: Callee, ...args: (Value | number)[]): void {
    this.callWith(0x12, callee, args);
  }

  /** Calls an entry of the linker's table. */
  callIndirect<R extends readonly Type[]>(signature: Signature<R>, index: Int, ...args: (Value | number)[]): Values<R> {
    this.callIndirectWith(0x11, signature, index, args);
    return this.captureAll(signature.results);
  }

  tailCallIndirect(signature: Signature, index: Int, ...args: (Value | number)[]): void {
    this.callIndirectWith(0x13, signature, index, args);
  }

  /** Opens a construct that `end` closes. `block`, `loop` and `if` do both. */
  begin(kind: "block" | "loop"): Label {
    return this.open(kind === "block" ? 0x02 : 0x03);
  }

  beginIf(condition: Int, hint?: Hint): void {
    this.pushCondition(condition, hint);
    this.open(0x04);
  }

  else(): void {
    this.out.byte(0x05);
  }

  end(): void {
    this.out.byte(0x0b);
    this.depth--;
  }

  block(body: (end: Label) => void): void {
    body(this.begin("block"));
    this.end();
  }

  /** Runs the body again and again until it branches to `done`. */
  loop(body: (done: Label, again: Label) => void): void {
    this.block((done) => {
      const again = this.begin("loop");
      body(done, again);
      this.br(again);
      this.end();
    });
  }

  if(condition: Int, then: () => void, otherwise?: () => void, hint?: Hint): void {
    if (condition.opcode === CONSTANT) {
      (condition.known === 0 ? otherwise : then)?.();
      return;
    }
    this.beginIf(condition, hint);
    then();
    if (otherwise) {
      this.else();
      otherwise();
    }
    this.end();
  }

  unlikely(condition: Int, then: () => void): void {
    this.if(condition, then, undefined, "unlikely");
  }

  /** Writes code that never runs on past its end, so that its side exits can follow it. */
  path(body: () => void): void {
    const outer = this.openPath;
    const path: Path = { depth: this.depth, exitStarts: [] };
    this.openPath = path;
    body();
    this.openPath = outer;
    for (let i = path.exitStarts.length - 1; i >= 0; i--) {
      this.end();
      waitingExits.moveTail(path.exitStarts[i], this.out);
    }
  }

  /**
   * As `unlikely`, for a body that returns and holds no call or branch. Directly within a `path` the body is put behind
   * the path, since V8's quick compiler leaves all code where it finds it, hints or not.
   */
  sideExit(condition: Int, body: () => void): void {
    const path = this.openPath;
    if (path?.depth !== this.depth || condition.opcode === CONSTANT) {
      this.unlikely(condition, body);
      return;
    }
    this.beginIf(condition.isZero(), "likely");
    path.depth++;
    const start = this.out.length;
    body();
    path.exitStarts.push(waitingExits.length);
    this.out.moveTail(start, waitingExits);
    this.lastSetEnd = -1;
  }

  br(label: Label): void {
    this.out.pair(0x0c, this.depth - label.depth);
  }

  brIf(condition: Int, label: Label, hint?: Hint): void {
    this.pushCondition(condition, hint);
    this.out.pair(0x0d, this.depth - label.depth);
  }

  /** An index past the end takes the last label. */
  brTable(index: Int, labels: readonly Label[]): void {
    this.statement(0x0e, [index]);
    this.out.unsigned(labels.length - 1);
    for (const label of labels) this.out.unsigned(this.depth - label.depth);
  }

  /** Runs case number `index`, or the last one if there is none. */
  switch(index: Int, cases: readonly (() => void)[]): void {
    this.block((done) => {
      this.brTable(index, cases.map(() => this.begin("block")).reverse());
      for (const body of cases) {
        this.end();
        body();
        this.br(done);
      }
    });
  }

  return(...results: (Value | number)[]): void {
    this.pushTyped(this.signature.results, results);
    this.out.byte(0x0f);
  }

  unreachable(): void {
    this.out.byte(0x00);
  }

  private callWith(opcode: number, callee: Callee, args: readonly (Value | number)[]): void {
    this.pushArguments(callee, args);
    this.out.byte(opcode);
    this.calls.push({ at: this.out.blank(3), callee });
  }

  private callIndirectWith(opcode: number, signature: Signature, index: Int, args: readonly (Value | number)[]): void {
    this.pushArguments(signature, args);
    this.statement(opcode, [index]);
    this.indirectCalls.push({ at: this.out.length, signature });
    this.out.bytes([0, 0]);
  }

  private open(opcode: number): Label {
    this.out.pair(opcode, VOID);
    return { depth: ++this.depth };
  }

  private pushCondition(condition: Int, hint?: Hint): void {
    this.push(condition.wide ? condition.ne(0) : condition);
    if (hint) this.hints.push(this.out.length, hint === "likely" ? 1 : 0);
  }

  private pushArguments(signature: Signature, args: readonly (Value | number)[]): void {
    this.pushTyped(signature.parameters, args);
  }

  private pushTyped(types: readonly Type[], values: readonly (Value | number)[]): void {
    if (values.length !== types.length) throw new TypeError(`${this.name}: ${types.length} values are needed`);
    for (let i = 0; i < values.length; i++) {
      const given = values[i];
      const value = typeof given !== "number" ? given : types[i] === Type.I64 ? i64(given) : i32(given);
      if (value.type !== types[i]) throw new TypeError(`${this.name}: value ${i} should be ${Type[types[i]]}`);
      this.push(value);
    }
  }

  /** A constant address is all in the operand: V8's optimiser makes two more nodes for an offset. */
  private access(opcode: number, address: Address, offset: number, value?: Value): void {
    const { out } = this;
    if (typeof address === "number") {
      out.byte(0x41);
      out.signed((address + offset) | 0);
      this.highestAddress = Math.max(this.highestAddress, address + offset + WIDEST_ACCESS - 1);
    } else {
      this.push(address);
    }
    if (value) this.push(value);
    this.opcode(opcode);
    out.pair(0, typeof address === "number" ? 0 : offset);
  }

  private statement(opcode: number, args: readonly Value[]): void {
    for (const value of args) this.push(value);
    this.opcode(opcode);
  }

  private opcode(opcode: number): void {
    if (opcode < MISC) {
      this.out.byte(opcode);
    } else {
      this.out.byte(opcode >> 12);
      this.out.unsigned(opcode & 0xfff);
    }
  }

  private push(value: Value): void {
    const { out } = this;
    const { opcode, detail } = value;
    if (opcode === LOCAL) {
      if (this.lastSetEnd === out.length && this.lastSetLocal === detail) {
        out.buffer[this.lastSetAt] = LOCAL_TEE;
        this.lastSetEnd = -1;
      } else {
        out.pair(LOCAL_GET, detail as number);
      }
    } else if (opcode === CONSTANT) {
      out.byte(value.type === Type.I32 ? 0x41 : 0x42);
      if (typeof detail === "number") out.signed(detail);
      else out.signedBig(detail as bigint);
    } else if (opcode === LATE) {
      if (value.a) {
        this.push(value.a);
        out.pair(LOADS[64], 0);
      } else {
        out.byte(value.type === Type.I32 ? 0x41 : 0x42);
      }
      Late.reserve(out, value);
    } else if ((opcode === EQ_64 || opcode === NE_64) && (value.b as Int).known === 0) {
      this.push(value.a as Value);
      out.byte(EQZ_64);
      if (opcode === NE_64) out.byte(EQZ_32);
    } else {
      if (value.a) this.push(value.a);
      if (value.b) this.push(value.b);
      if (value.c) this.push(value.c);
      this.opcode(opcode);
      if (detail) out.bytes(detail as readonly number[]);
    }
  }

  private setLocal(index: number): void {
    this.lastSetAt = this.out.length;
    this.out.pair(LOCAL_SET, index);
    this.lastSetEnd = this.out.length;
    this.lastSetLocal = index;
  }

  /** Moves the top of the stack into a temporary. */
  private capture<T extends Type>(type: T): ValueOf<T> {
    const value = this.temporaries.take(type);
    this.setLocal(value.detail as number);
    return value;
  }

  private captureAll<R extends readonly Type[]>(types: R): Values<R> {
    const values: Value[] = [];
    for (let i = types.length - 1; i >= 0; i--) values.push(this.capture(types[i]));
    return values.reverse() as Values<R>;
  }
}
