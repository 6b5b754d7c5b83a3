/** The registers that an innermost loop keeps in locals from one turn to the next. */
import type { Code, Variable } from "../../wasm/code.ts";
import { Type, type Value } from "../../wasm/value.ts";
import { countRegisters } from "./operands.ts";
import { FIRST_XMM, type RegisterFile } from "./register-file.ts";
import type { Loop } from "./structure.ts";

/** More would not fit the host's registers. */
const MOST_GPRS = 7;
const MOST_XMMS = 10;

/** No two such loops run at once, so those of a function share their locals. */
export class LoopLocals {
  private readonly gprs: Variable<Value>[] = [];
  private readonly xmms: Variable<Value>[] = [];

  constructor(private readonly code: Code) {}

  /** Chooses the registers that the loop names most. */
  carriedBy(loop: Loop): Carried {
    const uses: number[] = new Array(32).fill(0);
    for (const node of loop.nodes) for (const instruction of node.instructions) countRegisters(instruction, uses);
    const ranked = [...uses.keys()].filter((index) => uses[index] > 0).sort((a, b) => uses[b] - uses[a]);
    const gprs = ranked.filter((index) => index < FIRST_XMM).slice(0, MOST_GPRS);
    const xmms = ranked.filter((index) => index >= FIRST_XMM).slice(0, MOST_XMMS);
    const variables = [
      ...this.first(gprs.length, this.gprs, Type.I64),
      ...this.first(xmms.length, this.xmms, Type.V128),
    ];
    return new Carried(this.code, [...gprs, ...xmms], variables);
  }

  private first(count: number, variables: Variable<Value>[], type: Type): Variable<Value>[] {
    while (variables.length < count) variables.push(this.code.declare(type));
    return variables.slice(0, count);
  }
}

export class Carried {
  constructor(
    private readonly code: Code,
    private readonly indices: readonly number[],
    private readonly variables: readonly Variable<Value>[],
  ) {}

  /** Before a branch to any root of the loop. */
  takeFrom(file: RegisterFile): void {
    const values: Value[] = [];
    for (let at = 0; at < this.indices.length; at++) values.push(file.whole(this.indices[at]));
    this.code.assign(this.variables, values);
  }

  /** At the start of such a root. */
  giveTo(file: RegisterFile): void {
    for (let at = 0; at < this.indices.length; at++) file.assume(this.indices[at], this.variables[at].current);
  }
}
