import { describe, expect, test } from "vitest";
import { compileBatch, isImportName, optimiseBatch } from "../../../src/cpu/jit/batch.ts";
import { Gpr } from "../../../src/cpu/layout.ts";
import { Bench } from "../harness.ts";
import { Random } from "../host/random.ts";
import { LateCompiler } from "../random/late-compiler.ts";
import { callGraph, ORIGIN } from "./call-graphs.ts";

const PROGRAMS = Number(process.env.CALL_GRAPHS ?? 6);

/** Keeps what the optimiser was sent. */
class Watched extends LateCompiler {
  readonly batches: Int32Array[] = [];
  private readonly late = new LateCompiler();
  readonly optimiser = {
    submit: (words: Int32Array) => this.batches.push(words) > 0 && this.late.submit(words),
    poll: () => this.late.poll(),
  };
}

const stateOf = ({ state, cpu }: Bench) => ({
  rip: state.rip,
  registers: [Gpr.AX, Gpr.CX, Gpr.DX, Gpr.SP].map((index) => state.reg32(index)),
  status: cpu.status,
  instructions: cpu.instructions,
});

describe.each([32, 64] as const)("in %i-bit code", (bits) => {
  test("functions that call each other directly run as they are interpreted, through patches and remapping", async () => {
    const background = new Watched();
    const benches = [new Bench("interpreter"), new Bench("jit", 8, undefined, background)];
    for (let index = 0; index < PROGRAMS; index++) {
      const seed = `call graph ${index}`;
      const random = new Random(seed);
      for (const bench of benches) {
        bench.setUp({ bits, paging: true });
        for (const [address, bytes] of callGraph(seed, bits)) bench.memory.write(address, bytes);
        bench.state.rip = BigInt(ORIGIN);
      }
      for (let slice = 0; slice < 150; slice++) {
        const budget = 1 + random.below(8000);
        for (const { cpu } of benches) cpu.run(budget);
        expect(stateOf(benches[1]), `${seed}, slice ${slice}`).toEqual({ ...stateOf(benches[0]), status: "running" });
      }
    }
    const { instructions, compiledInstructions } = benches[1].cpu.statistics();
    expect(compiledInstructions / instructions).toBeGreaterThan(0.5);
    const linked = background.batches.find((words) => compileBatch(words).imports.some(isImportName)) as Int32Array;
    const { imports, selectors } = compileBatch(linked);
    expect(await optimiseBatch(linked)).toMatchObject({ imports, selectors });
  }, 600_000);
});

test.each([
  ["jumps", (index: number) => `jmp l${index + 1}`],
  ["taken branches", (index: number) => `jnc l${index + 1}\nhlt`],
  ["nested loops", (index: number) => `jc l${Math.max(0, 999 - index)}`],
])("a loop of thousands of %s is compiled like any other", (_, line) => {
  const lines = Array.from({ length: 6000 }, (_, index) => `l${index}: ${line(index)}`);
  const bench = new Bench("jit", 2).setUp({ bits: 32 });
  bench.run(`${lines.join("\n")}\nl6000: inc eax\ncmp eax, 40\nclc\njne l0`, { origin: ORIGIN });
  expect(bench.state.reg32(Gpr.AX)).toBe(40);
  expect(bench.cpu.statistics().compiledInstructions).toBeGreaterThan(6000 * 20);
});
