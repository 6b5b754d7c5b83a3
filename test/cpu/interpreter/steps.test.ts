/** Operands at the limits of what a step holds. */
import { describe, expect, test } from "vitest";
import { Vector } from "../../../src/cpu/fault.ts";
import { Gpr } from "../../../src/cpu/layout.ts";
import { benchFor, CODE, DATA, ENGINES } from "../harness.ts";

const littleEndian = (value: bigint, length: number): number[] =>
  Array.from({ length }, (_, index) => Number(BigInt.asUintN(8, value >> BigInt(8 * index))));

describe.each(ENGINES)("on the %s", (engine) => {
  test.each([2n ** 31n - 1n, 2n ** 31n - 8n, 2n ** 31n - 9n, -(2n ** 31n)])("RIP + %i is exact", (displacement) => {
    const bench = benchFor(engine).setUp({ bits: 64 });
    bench.run([0x90, 0x48, 0x8d, 0x05, ...littleEndian(displacement, 4)]);
    expect(bench.state.gpr(Gpr.AX)).toBe(BigInt.asUintN(64, BigInt(CODE + 8) + displacement));
  });

  test("an immediate and an offset of eight bytes keep their upper halves", () => {
    const bench = benchFor(engine).setUp({ bits: 64 });
    const storeAt = (offset: bigint): number[] => [0x48, 0xa3, ...littleEndian(offset, 8)];
    bench.run([0x48, 0xb8, ...littleEndian(0x1234_5678_9abc_def0n, 8), ...storeAt(BigInt(DATA))]);
    expect(bench.peek(DATA, 8)).toBe(0x1234_5678_9abc_def0n);
    expect(bench.run(storeAt(BigInt(DATA) + 2n ** 32n)).fault).toEqual({ vector: Vector.PF, errorCode: 2 });
  });
});
