/**
 * The guest's registers and fields as values, along one path through a region.
 *
 * A changed register is stored before the next place where the path can leave compiled code. So an exit has nothing to
 * write back, and no value lives longer than its uses, which keeps V8's register allocator quick.
 */
import type { Code } from "../../wasm/code.ts";
import type { Field } from "../../wasm/field.ts";
import { type Int, LOCAL, SIMD, sameValue, Type, type Value } from "../../wasm/value.ts";
import { gprs, XMM } from "../layout.ts";

/** Registers are numbered with the general ones first. */
export const FIRST_XMM = 16;

interface Slot {
  readonly whole: Value;
  /** The low `lowBits` bits, as an operand reads them. */
  readonly low: Int | undefined;
  readonly lowBits: number;
  /** After a write of 8 or 16 bits: the bits that it kept. */
  readonly rest: Int | undefined;
}

const slotOf = (whole: Value, low?: Int, lowBits = 0, rest?: Int): Slot => ({ whole, low, lowBits, rest });

/** A list that is never changed, so that copies of a file share it. */
interface KnownField {
  readonly at: number;
  readonly value: Int;
  readonly next: KnownField | undefined;
}

function find(list: KnownField | undefined, at: number): Int | undefined {
  for (let field = list; field; field = field.next) if (field.at === at) return field.value;
  return undefined;
}

function filter(list: KnownField | undefined, keeps: (field: KnownField) => boolean): KnownField | undefined {
  if (!list) return undefined;
  const next = filter(list.next, keeps);
  if (!keeps(list)) return next;
  return next === list.next ? list : { at: list.at, value: list.value, next };
}

const lowestOf = (mask: number): number => 31 - Math.clz32(mask & -mask);
const NO_SLOTS: readonly (Slot | undefined)[] = Array.from({ length: 32 }, () => undefined);

export class RegisterFile {
  constructor(
    private readonly code: Code,
    private readonly slots = NO_SLOTS.slice(),
    /** One bit per register that has a slot, and per register that has yet to be stored. */
    private known = 0,
    private dirty = 0,
    /** What is known to be in memory. It may be put back to an earlier value after a side exit. */
    public fields: KnownField | undefined = undefined,
  ) {}

  copy(): RegisterFile {
    return new RegisterFile(this.code, this.slots.slice(), this.known, this.dirty, this.fields);
  }

  /** An i64 or a v128. */
  whole(index: number): Value {
    const slot = this.slots[index];
    if (slot) return slot.whole;
    const { code } = this;
    const whole =
      index < FIRST_XMM ? gprs[index].load(code) : code.loadAs(Type.V128, SIMD, XMM + (index - FIRST_XMM) * 16);
    this.assume(index, whole);
    return whole;
  }

  /** Takes a value that is in memory already. */
  assume(index: number, whole: Value): void {
    this.slots[index] = slotOf(whole);
    this.known |= 1 << index;
  }

  read(index: number, bits: number, highByte: boolean): Int {
    const whole = this.whole(index) as Int;
    const slot = this.slots[index] as Slot;
    if (bits === 64) return whole;
    const { low, lowBits } = slot;
    if (highByte) return (low && lowBits > 8 ? low : whole.toI32()).shr(8).low(8);
    if (low && lowBits >= bits) return lowBits === bits ? low : low.low(bits);
    const value = whole.low(bits);
    this.slots[index] = slotOf(whole, value, bits);
    return value;
  }

  write(index: number, bits: number, highByte: boolean, value: Int): void {
    const { code } = this;
    if (highByte) {
      this.write(index, 16, false, this.read(index, 8, false).or(value.low(8).shl(8)));
      return;
    }
    const low = this.settle(value.low(bits));
    if (bits >= 32) {
      this.setSlot(index, slotOf(low.toI64(), low, bits));
      return;
    }
    const old = this.whole(index) as Int;
    const slot = this.slots[index] as Slot;
    const rest = slot.rest && slot.lowBits === bits ? slot.rest : code.pin(old.and(-(1 << bits)));
    this.setSlot(index, slotOf(rest.or(low.toI64()), low, bits, rest));
  }

  writeVector(index: number, value: Value): void {
    this.setSlot(index, slotOf(this.code.pin(value)));
  }

  get(field: Field): Int {
    let value = find(this.fields, field.at);
    if (!value) {
      value = field.load(this.code);
      this.fields = { at: field.at, value, next: this.fields };
    }
    return value;
  }

  /** Fields are stored at once. */
  set(field: Field, value: Int): void {
    const stored = value.low(field.bits);
    const { at } = field;
    const old = find(this.fields, at);
    if (sameValue(stored, old)) return;
    const settled = this.settle(stored);
    field.store(this.code, settled);
    this.fields = { at, value: settled, next: old ? filter(this.fields, (each) => each.at !== at) : this.fields };
  }

  forgetFields(): void {
    this.fields = undefined;
  }

  /** Stores those of the registers in `mask` that have changed. */
  store(mask = -1): void {
    for (let left = this.dirty & mask; left !== 0; left &= left - 1) {
      const index = lowestOf(left);
      const { whole } = this.slots[index] as Slot;
      if (index < FIRST_XMM) gprs[index].store(this.code, whole as Int);
      else this.code.storeAs(SIMD + 0x0b, XMM + (index - FIRST_XMM) * 16, whole);
    }
    this.dirty &= ~mask;
  }

  /** The registers that a copy of this file has written since. */
  writtenIn(other: RegisterFile): number {
    let mask = 0;
    for (let index = 0; index < 32; index++) {
      if (other.slots[index]?.whole !== this.slots[index]?.whole) mask |= 1 << index;
    }
    return mask;
  }

  /** Forgets whatever differs in a copy that ran on a side path. Both must have stored those registers. */
  join(other: RegisterFile): void {
    const mask = this.writtenIn(other);
    this.drop(mask);
    this.fields = filter(this.fields, ({ at, value }) => find(other.fields, at) === value);
  }

  /** The temporaries that it mentions. */
  get uses(): number {
    let uses = 0;
    for (let left = this.known; left !== 0; left &= left - 1) uses |= (this.slots[lowestOf(left)] as Slot).whole.uses;
    for (let field = this.fields; field; field = field.next) uses |= field.value.uses;
    return uses;
  }

  private drop(mask: number): void {
    for (let left = this.known & mask; left !== 0; left &= left - 1) this.slots[lowestOf(left)] = undefined;
    this.known &= ~mask;
    this.dirty &= ~mask;
  }

  private setSlot(index: number, slot: Slot): void {
    this.slots[index] = slot;
    this.known |= 1 << index;
    this.dirty |= 1 << index;
  }

  /** Pins a value, unless it is a local plus a constant: stack pointers stay so, and their accesses share a check. */
  private settle(value: Int): Int {
    const { base } = value;
    const simple = base.opcode === LOCAL || (base.a?.opcode === LOCAL && base.a.type !== base.type && !base.detail);
    return simple && !base.b ? value : this.code.pin(value);
  }
}
