/** How the interpreter reaches memory. These are routines, so that most handlers hold only a call. */
import { Access, TLB, TLB_TABLE_BYTES } from "../../memory/layout.ts";
import { probe } from "../../memory/tlb.ts";
import { translate, translateInPlace } from "../../memory/translate.ts";
import { type Code, Variable } from "../../wasm/code.ts";
import type { Field } from "../../wasm/field.ts";
import { type Callee, hostFunction, routine } from "../../wasm/routine.ts";
import { type Int, Type } from "../../wasm/value.ts";
import { step } from "../cache/layout.ts";
import { segmentRefuses } from "../isa/addressing.ts";
import { engine, Mode, registers, SEGMENT_BYTES, Seg, segmentAt, segmentFields } from "../layout.ts";
import type { Width } from "../mode.ts";

const { I32, I64 } = Type;
const LOAD_32_SIGNED = 0x34;

/** Takes the linear address, the size and the `Access`. Gives 1 after a fault. */
export const watchAccess = hostFunction("watchAccess", [I64, I32, I32], [I32]);

const routines = new Map<string, Callee<[Type.I32]>>();

function shared(name: string, make: (name: string) => Callee<[Type.I32]>): Callee<[Type.I32]> {
  if (!routines.has(name)) routines.set(name, make(name));
  return routines.get(name) as Callee<[Type.I32]>;
}

/** The low bits of a step's signed 32-bit field, or all of it extended to 64. */
export function loadSigned(code: Code, field: Field, at: Int, bits: number): Int {
  return bits === 64 ? code.loadAs(I64, LOAD_32_SIGNED, at, field.at) : code.load(bits, at, field.at);
}

/** Where a step's instruction starts. A load takes no negative offset. */
export function startOf(code: Code, at: Int): Int {
  return code.load(step.start.bits, at.add(step.start.at));
}

export function effectiveAddress(code: Code, at: Int, addressSize: Width): Int {
  const bits = Math.max(addressSize, 32);
  const base = code.load(bits, step.rm.load(code, at));
  const index = code.load(bits, step.index.load(code, at)).shl(step.scale.load(code, at));
  return base
    .add(index)
    .add(loadSigned(code, step.displacement, at, bits))
    .low(addressSize);
}

const recordOf = (segment: Int): Int => segment.mul(SEGMENT_BYTES).add(segmentAt(0));

export function linearAddress(code: Code, long: boolean, segment: Int, offset: Int): Int {
  const base = segmentFields.base.load(code, recordOf(segment));
  return long ? offset.toI64().add(segment.ge(Seg.FS).select(base, 0)) : base.toI32().add(offset.toI32());
}

function refuses(code: Code, segment: Int, offset: Int, bytes: Int, access: Access): Int {
  const record = code.pin(recordOf(segment));
  return segmentRefuses((field) => field.load(code, record), offset.toI32(), bytes, access !== Access.Read);
}

const isUser = (code: Code): Int => code.pin(registers.cpl.load(code).eq(3));

function locateBody(code: Code, long: boolean, access: Access, at: Int, segment: Int, offset: Int, bytes: Int): void {
  if (!long) {
    code.unlikely(refuses(code, segment, offset, bytes, access), () => {
      engine.accessSegment.store(code, segment);
      engine.segmentRefused.store(code, access);
      engine.refusedOffset.store(code, offset);
      code.return(0);
    });
  }
  const linear = code.pin(linearAddress(code, long, segment, offset).toI64());
  const user = isUser(code);
  const found = probe(code, linear, bytes, access !== Access.Read, user.mul(TLB_TABLE_BYTES).add(TLB));
  code.unlikely(found.missed.or(engine.watching.load(code)), () => {
    code.if(engine.watching.load(code), () => {
      code.if(code.call(watchAccess, linear, bytes, access)[0], () => code.return(0));
    });
    engine.accessSegment.store(code, segment);
    engine.currentStep.store(code, at);
    code.return(...code.call(translate, linear, bytes, user.mul(Access.User).or(access)));
  });
  code.return(found.host());
}

/** The fast path that a loop holds in place of a call, for the segments that have no base and no limit. */
export class PlainAccess {
  /** A bit for each such segment. Both of these hold for as long as the mode does. */
  private readonly segments: Int;
  private readonly table: Int;

  constructor(private readonly code: Code) {
    const isPlain = registers.mode.load(code).has(Mode.Code64 | Mode.Flat);
    const data = (1 << Seg.ES) | (1 << Seg.SS) | (1 << Seg.DS);
    this.segments = code.variable(isPlain.and(engine.watching.load(code).isZero()).mul(data)).current;
    this.table = code.variable(isUser(code).mul(TLB_TABLE_BYTES).add(TLB)).current;
  }

  /** Gives the host address. `slowly` gives it whenever the fast path is shut. */
  locate(segment: Int, offset: Int, bytes: number, access: Access, slowly: () => Int): Int {
    const { code } = this;
    const found = probe(code, code.pin(offset), bytes, access !== Access.Read, this.table);
    const host = code.pin(found.host());
    const variable = new Variable(code, host);
    code.block((done) => {
      code.if(this.segments.bit(segment), () => code.brIf(found.missed.isZero(), done, "likely"), undefined, "likely");
      variable.set(slowly());
    });
    return host;
  }
}

/** Takes the step, segment, offset and size. Gives the host address, or 0 after a fault. */
export function locator(long: boolean, access: Access): Callee<[Type.I32]> {
  return shared(`locate${Access[access]}${long ? 64 : 32}`, (name) =>
    routine(name, [I32, I32, I64, I32], [I32], (code, ...args) => locateBody(code, long, access, ...args)),
  );
}

/** The same for a step's memory operand. Takes the step and the size. */
export function operandLocator(long: boolean, addressSize: Width, access: Access): Callee<[Type.I32]> {
  return shared(`operand${Access[access]}${long ? 64 : 32}a${addressSize}`, (name) =>
    routine(name, [I32, I32], [I32], (code, at, bytes) => {
      const offset = code.pin(effectiveAddress(code, at, addressSize));
      locateBody(code, long, access, at, step.segment.load(code, at), offset, bytes);
    }),
  );
}

/** `Emitter.inPlace`. Code in the way is dropped, so that whether it was cached does not change the outcome. */
export function inPlaceLocator(long: boolean, access: Access): Callee<[Type.I32]> {
  return shared(`inPlace${Access[access]}${long ? 64 : 32}`, (name) =>
    routine(name, [I32, I64, I32], [I32], (code, segment, offset, bytes) => {
      code.unlikely(engine.watching.load(code), () => code.return(0));
      if (!long) code.unlikely(refuses(code, segment, offset, bytes, access), () => code.return(0));
      const linear = code.pin(linearAddress(code, long, segment, offset).toI64());
      const kind = isUser(code)
        .mul(Access.User)
        .or(access | Access.OverCode);
      code.return(...code.call(translateInPlace, linear, bytes, kind));
    }),
  );
}
