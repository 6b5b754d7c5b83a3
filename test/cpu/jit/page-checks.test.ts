import { describe, expect, test } from "vitest";
import { assemble } from "../../../src/cpu/decode/assembler.ts";
import { Gpr } from "../../../src/cpu/layout.ts";
import { PAGE_BYTES } from "../../../src/memory/layout.ts";
import { Bench, Page } from "../harness.ts";

const FIRST = 0x20000;
const SECOND = FIRST + PAGE_BYTES;
const TWIN = 0x40000;
const ROUNDS = 300;

/** Each round adds `term` in the second page. The callee is too long to be copied into its caller. */
const program = (term: number, crossing: string, length: number) => `
  start: mov ecx, ${ROUNDS}
  again: jmp last
  callee: times 45 inc edx
  jmp onward
  onward: times 45 inc edx
  ret
  padding: times ${PAGE_BYTES - length} - (padding - start) hlt
  last: ${crossing}
  add eax, ${term}
  dec ecx
  jnz again
  hlt`;

describe.each([32, 64] as const)("in %i-bit code", (bits) => {
  test.each([
    ["runs on", "nop", 1],
    ["returns from a call", "call callee", 5],
  ])("a region that %s into the next page follows that page's mapping", (_, crossing, length) => {
    const bench = new Bench("jit", 8).setUp({ bits, paging: true });
    const image = (term: number) => assemble(program(term, crossing, length), { origin: FIRST, bits }).bytes;
    bench.memory.write(FIRST, image(1));
    bench.memory.write(TWIN, image(100).subarray(PAGE_BYTES));
    for (const frame of [SECOND, SECOND, TWIN]) {
      bench.mapPage(SECOND, Page.Open, frame);
      bench.run(`jmp ${FIRST}`);
    }
    expect(bench.state.reg32(Gpr.AX)).toBe(ROUNDS * (1 + 1 + 100));
    expect(bench.cpu.statistics().compiledInstructions).toBeGreaterThan(ROUNDS * 4);
  });
});
