import type { Code, Label } from "../../wasm/code.ts";
import type { Int } from "../../wasm/value.ts";

export interface Case {
  readonly value: number;
  readonly label: Label;
}

/**
 * Branches to the label of a value that is sure to be among the cases. It compares, since a jump table lies behind the
 * function's code, where reading it misses the host's caches.
 */
export function branchOn(code: Code, value: Int, cases: readonly Case[]): void {
  const sorted = cases.toSorted((a, b) => a.value - b.value);
  const ranges = sorted.filter(({ label }, index) => label !== sorted[index - 1]?.label);
  const search = (from: number, to: number): void => {
    if (to - from === 1) {
      code.br(ranges[from].label);
      return;
    }
    const middle = (from + to) >> 1;
    code.if(value.lt(ranges[middle].value), () => search(from, middle));
    search(middle, to);
  };
  search(0, ranges.length);
}

/** Odd multipliers, of which one nearly always spreads a set of numbers well. */
const MULTIPLIERS = Array.from({ length: 16 }, (_, index) => Math.imul(0x9e3779b1, 2 * index * index + 1));

/**
 * Jumps by a hash of a 32-bit value to one of several pieces of code, each written by `write` for the few values that
 * lead there. Any other value may too. A piece that runs on to its end comes out behind them all.
 */
export function switchOn(code: Code, value: Int, values: readonly number[], write: (values: number[]) => void): void {
  const shift = Math.clz32(values.length) - 1;
  const hash = (each: number, multiplier: number): number => Math.imul(each, multiplier) >>> shift;
  const spread = MULTIPLIERS.map((multiplier) => new Set(values.map((each) => hash(each, multiplier))).size);
  const multiplier = MULTIPLIERS[spread.indexOf(Math.max(...spread))];
  const buckets = new Map<number, number[]>();
  for (const each of values)
    buckets.set(hash(each, multiplier), [...(buckets.get(hash(each, multiplier)) ?? []), each]);
  code.block((other) => {
    const labels: Label[] = new Array(2 ** (32 - shift) + 1).fill(other);
    for (const index of [...buckets.keys()].reverse()) labels[index] = code.begin("block");
    code.brTable(value.mul(multiplier).shr(shift), labels);
    for (const bucket of buckets.values()) {
      code.end();
      write(bucket);
      code.br(other);
    }
  });
}
