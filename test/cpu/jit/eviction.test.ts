import { expect, test } from "vitest";
import { CodeCache } from "../../../src/cpu/cache/code-cache.ts";
import { block, DRAFT, HEADER_BYTES, STEP_BYTES } from "../../../src/cpu/cache/layout.ts";
import { assemble } from "../../../src/cpu/decode/assembler.ts";
import { Residents } from "../../../src/cpu/jit/residents.ts";
import { Gpr } from "../../../src/cpu/layout.ts";
import { CODE_CACHE_BYTES, RAM } from "../../../src/memory/layout.ts";
import { PhysicalMemory } from "../../../src/memory/physical.ts";
import { Bench, CODE } from "../harness.ts";

test("code that overflows the cache leaves compiled code in place, and still watched", () => {
  const [sled, length] = [0x100000, CODE_CACHE_BYTES / STEP_BYTES];
  const bench = new Bench("jit", 3).setUp({ bits: 32 });
  const { cpu, memory, state } = bench;
  memory.write(CODE, assemble("again: add eax, 1\njmp again", { origin: CODE, bits: 32 }).bytes);
  memory.write(sled, new Uint8Array(length).fill(0x43));
  const compiledAt = (rip: number, instructions: number) => {
    const before = cpu.statistics().compiledInstructions;
    state.rip = BigInt(rip);
    cpu.run(instructions);
    return cpu.statistics().compiledInstructions - before;
  };
  compiledAt(CODE, 100);
  const { regions } = cpu.statistics();
  compiledAt(sled, length);
  expect(state.reg32(Gpr.BX)).toBe(length);
  expect(compiledAt(CODE, 100)).toBe(100);
  expect(cpu.statistics().regions).toBe(regions);

  memory.write(CODE + 2, Uint8Array.of(7));
  memory.write(sled, Uint8Array.of(0x4b));
  compiledAt(CODE, 100);
  compiledAt(sled, 1);
  expect([state.reg32(Gpr.AX), state.reg32(Gpr.BX)]).toEqual([100 + 7 * 50, length - 1]);
});

test("new blocks go between those that were kept, and over none", () => {
  const memory = new PhysicalMemory(1 << 20);
  const cache = new CodeCache(memory);
  let host = RAM;
  const fill = (steps: number) => {
    const taken = [];
    memory.heap.set(block.steps, steps, DRAFT);
    memory.heap.set(block.bytes, 1, DRAFT);
    while (cache.findRoom()) {
      memory.heap.set(block.host, host++, DRAFT);
      taken.push({ at: cache.addDraft(), steps });
    }
    return taken;
  };
  const kept = fill(40).filter((_, index) => index % 7 < 2);
  const addresses = new Set(kept.map(({ at }) => at));
  cache.keepOnly((candidate) => addresses.has(candidate));
  expect([0, 1, 2, 7].map((offset) => cache.find(RAM + offset, 0))).toEqual([kept[0].at, kept[1].at, 0, kept[2].at]);
  const all = [...kept, ...fill(33)].sort((a, b) => a.at - b.at);
  expect(all.length).toBeGreaterThan(3 * kept.length);
  expect(all.filter(({ at, steps }, index) => at + HEADER_BYTES + steps * STEP_BYTES > all[index + 1]?.at)).toEqual([]);
});

const [a, b, c] = ["a", "b", "c"].map((name) => ({ name }));

test("a module counts until its last unit goes, and the one that has run least of late goes first", () => {
  const residents = new Residents<typeof a>();
  residents.add([a, b], 100);
  residents.add([c], 100);
  const runs: Record<string, number> = { a: 500, b: 500, c: 10 };
  expect(residents.leastUsed(({ name }) => runs[name])).toEqual([c]);
  runs.c += 5;
  expect(residents.leastUsed(({ name }) => runs[name])).toEqual([a, b]);
  residents.delete(a);
  expect(residents.bytes).toBe(200);
  residents.delete(b);
  expect(residents.bytes).toBe(100);
});

test("a module that another imports counts as long as that does, and shares its use", () => {
  const residents = new Residents<typeof a>();
  residents.add([a], 100);
  residents.add([b], 100);
  residents.add([c], 100, [a]);
  const runs: Record<string, number> = { a: 0, b: 10, c: 500 };
  expect(residents.leastUsed(({ name }) => runs[name])).toEqual([b]);
  residents.delete(a);
  expect(residents.bytes).toBe(300);
  residents.delete(c);
  expect(residents.bytes).toBe(100);
});
