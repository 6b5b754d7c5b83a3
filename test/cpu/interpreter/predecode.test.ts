/** The generated predecoder must make the very blocks that the one in TypeScript makes. */
import { describe, expect, test } from "vitest";
import { CodeCache } from "../../../src/cpu/cache/code-cache.ts";
import { block, HEADER_BYTES, MAX_BLOCK_BYTES, MAX_STEPS, STEP_BYTES } from "../../../src/cpu/cache/layout.ts";
import { TableSlots } from "../../../src/cpu/cache/table-slots.ts";
import { decode, isRefusal, RIP } from "../../../src/cpu/decode/decoder.ts";
import { keyOf } from "../../../src/cpu/interpreter/forms.ts";
import { Handlers } from "../../../src/cpu/interpreter/handlers.ts";
import { Predecoder } from "../../../src/cpu/interpreter/predecode.ts";
import { addedToPatchedPage, predecodeQuickly } from "../../../src/cpu/interpreter/quick-predecode.ts";
import { learnOpcode, learnTemplate, Templates } from "../../../src/cpu/interpreter/templates.ts";
import type { Form } from "../../../src/cpu/isa/emitter.ts";
import { engine, Mode, registers } from "../../../src/cpu/layout.ts";
import { codeSizeOf, type Width } from "../../../src/cpu/mode.ts";
import { Model } from "../../../src/cpu/models.ts";
import { CpuState } from "../../../src/cpu/state.ts";
import { Taps } from "../../../src/cpu/taps.ts";
import { PAGE_BYTES, RAM } from "../../../src/memory/layout.ts";
import { PhysicalMemory } from "../../../src/memory/physical.ts";
import { Random } from "../host/random.ts";

const RAM_BYTES = 0x10000;
const RET = 0xc3;
const PREFIXES = [0x26, 0x2e, 0x36, 0x3e, 0x64, 0x65, 0x66, 0x67, 0xf0, 0xf2, 0xf3];
const ESCAPES = [[], [0x0f], [0x0f, 0x38], [0x0f, 0x3a]];
const MODES: [string, number][] = [
  ["16-bit code", 0],
  ["16-bit code on a 32-bit stack", Mode.Stack32],
  ["32-bit code on a 16-bit stack", Mode.Code32],
  ["32-bit code", Mode.Code32 | Mode.Stack32],
  ["64-bit code", Mode.Code64],
];

/** Tells the forms apart without generating their code. */
class NumberedHandlers extends Handlers {
  private readonly numbers = new Map<number, number>();

  override select(form: Form, stackSize: Width): number {
    const key = keyOf(form, stackSize);
    if (!this.numbers.has(key)) this.numbers.set(key, this.numbers.size);
    return this.numbers.get(key) as number;
  }
}

class Pair {
  readonly memory = new PhysicalMemory(RAM_BYTES);
  readonly cache = new CodeCache(this.memory);
  readonly taps = new Taps(new CpuState(this.memory.heap, this.memory.linker), () => {});
  readonly inPatchedPages: number[] = [];
  /** How many blocks both have made. */
  compared = 0;
  private readonly predecoder: Predecoder;

  constructor(private readonly model = Model.Core2) {
    const { heap, linker } = this.memory;
    const slots = new TableSlots(linker);
    const handlers = new NumberedHandlers(linker, slots);
    const templates = new Templates(heap, handlers, slots);
    heap.set(engine.model, model);
    linker.provide(learnOpcode, (index: number) => templates.learnOpcode(index));
    linker.provide(learnTemplate, (host: number, free: number) => Number(templates.learn(host, free)));
    linker.provide(addedToPatchedPage, (added: number) => this.inPatchedPages.push(added));
    this.predecoder = new Predecoder(heap, this.cache, handlers, this.taps);
  }

  addQuickly(address: number, mode: number): number {
    this.memory.heap.set(registers.mode, mode);
    return this.memory.linker.get(predecodeQuickly)(RAM + address, mode);
  }

  compare(bytes: readonly number[], mode: number, address = 0): void {
    const { ram } = this.memory;
    ram.fill(RET, address, address + bytes.length + 16).set(bytes.slice(0, RAM_BYTES - address), address);
    const expected = this.take(this.predecoder.add(RAM + address, mode, 0));
    // It also gives up once whenever the templates are too many.
    const actual = this.take(this.addQuickly(address, mode) || this.addQuickly(address, mode));
    if (actual) this.compared++;
    if (actual ? expected?.equals(actual) : !expected || this.isUnusual(address, mode)) return;
    expect(actual?.toString("hex"), `${Buffer.from(bytes).toString("hex")} at ${address}`).toBe(
      expected?.toString("hex"),
    );
  }

  private take(added: number): Buffer | undefined {
    const { heap } = this.memory;
    if (added === 0) return undefined;
    const copy = Buffer.from(heap.u8.subarray(added, added + HEADER_BYTES + heap.get(block.steps, added) * STEP_BYTES));
    this.cache.remove(added);
    return copy;
  }

  /** Whether the block, or the instruction that does not fit in it, is one that may be left to TypeScript. */
  private isUnusual(address: number, mode: number): boolean {
    const { u8 } = this.memory.heap;
    for (let at = RAM + address; ; ) {
      const found = decode(u8, at, u8.length, codeSizeOf(mode), this.model);
      if (!found || isRefusal(found.row)) return true;
      if (found.base === RIP && found.displacement >= 2 ** 31 - MAX_BLOCK_BYTES - found.length) return true;
      if (found.row.flow !== "next") return false;
      at += found.length;
    }
  }
}

const pair = new Pair();

describe.each(MODES)("in %s, both predecoders agree", (name, mode) => {
  const random = new Random(name);
  const long = mode === Mode.Code64;
  const anyBytes = (length: number): number[] => Array.from({ length }, () => Number(random.edgy(8)));
  const anyPrefix = (): number => (long && random.oneIn(2) ? 0x40 + random.below(16) : random.pick(PREFIXES));
  const comparing = (least: number, body: () => void) => () => {
    const before = pair.compared;
    body();
    expect(pair.compared - before).toBeGreaterThan(least);
  };

  test(
    "on each opcode, after each prefix that can choose a row",
    comparing(20_000, () => {
      const legacy = [[], [0x66], [0x67], [0xf0], [0xf2], [0xf3], [0x66, 0xf2], [0xf2, 0xf3], [0xf3, 0x66]];
      for (const prefixes of long ? [...legacy, [0x40], [0x41], [0x48], [0x66, 0x4f], [0x67, 0x48]] : legacy) {
        for (let opcode = 0; opcode < 0x400; opcode++) {
          for (let choice = 0; choice < (opcode < 0x200 ? 16 : 2); choice++) {
            const modrm = ((choice & 1 ? 3 : random.below(3)) << 6) | ((choice >> 1) << 3) | random.below(8);
            pair.compare([...prefixes, ...ESCAPES[opcode >> 8], opcode & 0xff, modrm, ...anyBytes(3)], mode);
          }
        }
      }
    }),
  );

  test(
    "on each ModRM that names an instruction",
    comparing(1500, () => {
      const floats = Array.from({ length: 8 }, (_, low) => [0xd8 + low]);
      for (const opcode of [...floats, [0x0f, 0x01], [0x0f, 0xae], [0x0f, 0x20], [0x0f, 0x23]]) {
        for (let modrm = 0; modrm < 256; modrm++) pair.compare([...opcode, modrm], mode);
      }
    }),
  );

  test(
    "on each way to give an address",
    comparing(10_000, () => {
      for (const prefixes of long ? [[], [0x67], [0x41], [0x42], [0x65, 0x47]] : [[], [0x67], [0x26]]) {
        for (let modrm = 0; modrm < 256; modrm++) {
          for (let sib = 0; sib < 256; sib += (modrm & 7) === 4 ? 1 : 127) {
            pair.compare([...prefixes, 0x8a, modrm, sib, ...anyBytes(4)], mode);
          }
        }
      }
    }),
  );

  test(
    "on random bytes with many prefixes, also at the end of a page and of RAM",
    comparing(5000, () => {
      for (let turn = 0; turn < 20_000; turn++) {
        const piece = (): number[] => [
          ...Array.from({ length: random.oneIn(8) ? random.below(16) : random.below(3) }, anyPrefix),
          ...(random.oneIn(4) ? [0x0f] : []),
          ...Array.from({ length: 1 + random.below(6) }, () => random.below(256)),
        ];
        const address = random.oneIn(2) ? 0 : random.pick([PAGE_BYTES, RAM_BYTES]) - 1 - random.below(24);
        pair.compare([...piece(), ...piece(), ...piece()], mode, address);
      }
    }),
  );

  test(
    "on where a long block ends",
    comparing(12, () => {
      for (let prefixes = 0; prefixes < 15; prefixes++) {
        const nop = [...new Array<number>(prefixes).fill(0x3e), 0x90];
        pair.compare(Array.from({ length: MAX_STEPS + 2 }, () => nop).flat(), mode);
      }
    }),
  );
});

test("an older model gets no template for a newer instruction", () => {
  const old = new Pair(Model.I386);
  for (let opcode = 0; opcode < 256; opcode++) old.compare([0x0f, opcode, 0xc0], Mode.Code32);
  expect(old.compared).toBeGreaterThan(40);
  old.memory.ram.set([0x0f, 0xc8, RET]);
  expect(old.addQuickly(0, Mode.Code32), "BSWAP came with the 486").toBe(0);
});

test("TypeScript hears of the blocks in a page that was patched, and makes all once a tap marks blocks", () => {
  const watched = new Pair();
  const { memory, cache, taps, inPatchedPages } = watched;
  memory.ram.fill(RET);
  for (const address of [0, 1]) watched.addQuickly(address, 0);
  memory.write(0, Uint8Array.of(RET));
  expect([cache.find(RAM, 0), cache.patchCount(RAM), cache.patchCount(RAM + 1)]).toEqual([0, 1, 0]);
  const [again, elsewhere] = [0, PAGE_BYTES].map((address) => watched.addQuickly(address, 0));
  expect([inPatchedPages, cache.find(RAM + PAGE_BYTES, 0)]).toEqual([[again], elsewhere]);
  taps.add({ marks: () => false });
  expect(watched.addQuickly(2, 0)).toBe(0);
});
