import type { ByteWriter } from "./bytes.ts";
import { type Int, LATE, operation, Type, type Value, type ValueOf } from "./value.ts";

/** A signed 32-bit constant that can be changed after it is used, as an operand or as a load's offset. */
export class Late {
  /** How many bytes it takes, and then where each use lies. */
  private readonly places: number[];

  /** It will never be further from zero than `bound`. */
  constructor(
    private readonly out: ByteWriter,
    bound: number,
  ) {
    this.places = [Math.ceil((33 - Math.clz32(bound)) / 7)];
  }

  as<T extends Type>(type: T): ValueOf<T> {
    return operation(type, LATE, undefined, undefined, undefined, this.places);
  }

  /** A 64-bit load at this offset from an address. It reads memory when it is used, so use it at once. */
  loadFrom(address: Int): Int {
    return operation(Type.I64, LATE, address, undefined, undefined, this.places);
  }

  set(value: number): void {
    const { out, places } = this;
    for (let i = 1; i < places.length; i++) out.fill(places[i], places[0], value);
  }

  static reserve(out: ByteWriter, late: Value): void {
    const places = late.detail as number[];
    places.push(out.blank(places[0]));
  }
}
