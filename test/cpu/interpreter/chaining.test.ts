/** The interpreter goes from block to block by itself once they are decoded, and must still stop where it should. */
import { expect, test } from "vitest";
import { assemble } from "../../../src/cpu/decode/assembler.ts";
import { Vector } from "../../../src/cpu/fault.ts";
import { Gpr, Seg } from "../../../src/cpu/layout.ts";
import { benchFor, CODE, DATA, Page } from "../harness.ts";

test.each([16, 32, 64] as const)("a run of %i-bit code ends on any instruction of any block", (bits) => {
  const { cpu, memory, state } = benchFor("interpreter").setUp({ bits });
  const program = "again: inc ax\n inc ax\n jmp other\n other: inc ax\n inc ax\n jmp again";
  memory.write(CODE, assemble(program, { origin: CODE, bits }).bytes);
  for (let budget = 1; budget < 30; budget++) {
    const before = cpu.instructions;
    state.rip = BigInt(CODE);
    state.setGpr(Gpr.AX, 0n);
    cpu.run(budget);
    expect([cpu.instructions - before, state.reg32(Gpr.AX)]).toEqual([budget, budget - Math.floor(budget / 3)]);
  }
});

test("a block that has run before faults where it passes a lower limit of CS", () => {
  const bench = benchFor("interpreter").setUp({ bits: 32 });
  const { state } = bench;
  const program = [0xeb, 0x00, 0x40, 0x40, 0x40];
  bench.run(program);
  state.segments[Seg.CS].load({ ...state.segments[Seg.CS].copy(), limit: CODE + 3 });
  expect(bench.run(program)).toEqual({ ip: BigInt(CODE + 4), fault: { vector: Vector.GP, errorCode: 0 } });
  expect(state.reg32(Gpr.AX)).toBe(3 + 2);
});

test("a call that has run before follows a new mapping of its target", () => {
  const bench = benchFor("interpreter").setUp({ bits: 64 });
  for (const value of [1, 2]) {
    const frame = 0x200000 + value * 0x1000;
    bench.memory.write(frame, assemble(`mov eax, ${value}\n ret`, { bits: 64 }).bytes);
    bench.mapPage(DATA, Page.Open, frame);
    bench.run(`mov ecx, 3\n again: call ${DATA}\n add ebx, eax\n loop again`);
  }
  expect(bench.state.reg32(Gpr.BX)).toBe(3 * (1 + 2));
});
