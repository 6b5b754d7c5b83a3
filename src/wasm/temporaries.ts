/** The locals of one function that hold pinned values, and which of them may be used again. */
import { local, Type, type ValueOf } from "./value.ts";

/** The first temporaries have a bit of `Value.uses` each. All later ones share the next. */
const OWN_BITS = 29;
const SHARED_BIT = 1 << OWN_BITS;

export class Temporaries {
  /** The local's index for each bit. */
  private readonly indices: number[] = [];
  /** The bits of each type, and of those that are free. */
  private readonly typed = [0, 0, 0, 0, 0];
  private free = 0;
  /** The locals of each type that share the last bit, and how many of them are taken. */
  private readonly later: number[][] = [[], [], [], [], []];
  private readonly laterTaken = [0, 0, 0, 0, 0];

  /** `locals` are the types of all the function's locals, which this adds to. */
  constructor(private readonly locals: Type[]) {}

  /** Takes the oldest that is free, so that the same few stay in the host's registers. */
  take<T extends Type>(type: T): ValueOf<T> {
    const kind = Type.I32 - type;
    if ((this.free & this.typed[kind]) === 0) {
      if (this.indices.length === OWN_BITS) return this.takeLater(type);
      this.adopt(this.locals.push(type) - 1);
    }
    const candidates = this.free & this.typed[kind];
    const bit = candidates & -candidates;
    this.free ^= bit;
    return local(type, this.indices[31 - Math.clz32(bit)], bit);
  }

  /** Adds a local whose value is needed no more. Do so before many are taken. */
  adopt(index: number): void {
    const bit = 1 << (this.indices.push(index) - 1);
    this.typed[Type.I32 - this.locals[index]] |= bit;
    this.free |= bit;
  }

  /** These two take a set of `Value.uses`. */
  release(uses: number): void {
    this.free |= uses & ~SHARED_BIT;
  }

  keepOnly(uses: number): void {
    this.free = ~uses & (SHARED_BIT - 1);
    if (this.indices.length === OWN_BITS && (uses & SHARED_BIT) === 0) this.laterTaken.fill(0);
  }

  private takeLater<T extends Type>(type: T): ValueOf<T> {
    const kind = Type.I32 - type;
    const list = this.later[kind];
    if (this.laterTaken[kind] === list.length) list.push(this.locals.push(type) - 1);
    return local(type, list[this.laterTaken[kind]++], SHARED_BIT);
  }
}
