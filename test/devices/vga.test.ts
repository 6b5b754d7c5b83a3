import { expect, test } from "vitest";
import { CP437 } from "../../src/devices/vga/cp437.ts";
import { Vga } from "../../src/devices/vga/vga.ts";
import { Bench, Probe } from "./bench.ts";

const [SEQUENCER, GRAPHICS, CRTC] = [0x3c4, 0x3ce, 0x3d4];

function setUp() {
  const bench = new Bench();
  const vga = new Vga(bench.clock, new Uint8Array(1 << 20));
  vga.connect(bench.bus);
  const set = (port: number, registers: Record<number, number>) => {
    for (const [index, value] of Object.entries(registers)) bench.bus.write(port, 2, Number(index) | (value << 8));
  };
  const get = (port: number, index: number) => {
    bench.out(port, index);
    return bench.in(port + 1);
  };
  const usePlanes = (mapMask: number) => {
    set(SEQUENCER, { 2: mapMask, 4: 0x06 });
    set(GRAPHICS, { 5: 0x00, 6: 0x05 });
  };
  const planesAt = (address: number) =>
    [0, 1, 2, 3].map((plane) => {
      set(GRAPHICS, { 4: plane });
      return vga.readMemory(address, 1);
    });
  return { bench, vga, set, get, usePlanes, planesAt };
}

test("mode 3 shows 80 by 25 cells from B8000h, and decodes nothing below", () => {
  const { vga } = setUp();
  vga.writeMemory(0xb8000 + 162, 4, 0x8f421e41);
  const { columns, rows, cells, blink, graphicsMode } = vga.screen();
  expect([columns, rows, cells[81], cells[82], blink, graphicsMode]).toEqual([80, 25, 0x1e41, 0x8f42, true, false]);
  expect([vga.readMemory(0xb8000 + 162, 4), vga.readMemory(0xb0000, 2)]).toEqual([0x8f421e41, 0xffff]);
});

test("odd/even puts characters in plane 0 and attributes in plane 1, beside the font in plane 2", () => {
  const { vga, usePlanes, planesAt } = setUp();
  vga.writeMemory(0xb8002, 2, 0x0741);
  usePlanes(0x04);
  vga.writeMemory(0xa0002, 2, 0x817e);
  expect([planesAt(0xa0002), planesAt(0xa0003)]).toEqual([
    [0x41, 0x07, 0x7e, 0],
    [0, 0, 0x81, 0],
  ]);
  expect(vga.screen().graphicsMode).toBe(true);
});

test("chain 4 picks the plane by the low address bits", () => {
  const { vga, set, usePlanes, planesAt } = setUp();
  usePlanes(0x0f);
  set(SEQUENCER, { 4: 0x0e });
  vga.writeMemory(0xa0004, 4, 0x04030201);
  expect(vga.readMemory(0xa0006, 1)).toBe(3);
  usePlanes(0x0f);
  expect(planesAt(0xa0004)).toEqual([1, 2, 3, 4]);
});

test.each<[string, Record<number, number>, number, number[]]>([
  ["mode 0 rotates", { 3: 0x04 }, 0x12, [0x21, 0x21, 0x21, 0x21]],
  ["mode 0 takes enabled planes from set/reset", { 0: 0x01, 1: 0x03 }, 0x12, [0xff, 0x00, 0x12, 0x12]],
  ["mode 0 can XOR with the latches", { 3: 0x18 }, 0xff, [0x55, 0x55, 0x55, 0x55]],
  ["mode 1 copies the latches", { 5: 1 }, 0x12, [0xaa, 0xaa, 0xaa, 0xaa]],
  ["mode 2 spreads a colour under the bit mask", { 5: 2, 8: 0x0f }, 0x09, [0xaf, 0xa0, 0xa0, 0xaf]],
  ["mode 3 masks set/reset with the data", { 0: 0x03, 5: 3 }, 0xf0, [0xfa, 0xfa, 0x0a, 0x0a]],
])("write %s", (_, registers, byte, expected) => {
  const { vga, set, usePlanes, planesAt } = setUp();
  usePlanes(0x0f);
  vga.writeMemory(0xa0000, 1, 0xaa);
  vga.readMemory(0xa0000, 1);
  set(GRAPHICS, registers);
  vga.writeMemory(0xa0001, 1, byte);
  expect(planesAt(0xa0001)).toEqual(expected);
});

test("read mode 1 marks the pixels of one colour", () => {
  const { vga, set, usePlanes } = setUp();
  usePlanes(0x09);
  vga.writeMemory(0xa0000, 1, 0x3c);
  set(GRAPHICS, { 2: 0x09, 5: 0x08, 7: 0x0f });
  expect(vga.readMemory(0xa0000, 1)).toBe(0x3c);
});

test("the start address scrolls the cells and the cursor, down to the split screen", () => {
  const { vga, set } = setUp();
  vga.writeMemory(0xb8000, 2, 0x0740);
  vga.writeMemory(0xb8000 + 160, 2, 0x0741);
  set(CRTC, { 7: 0x0f, 9: 0x0f, 12: 0, 13: 80, 14: 0, 15: 165, 24: 31 });
  const { cells, cursor } = vga.screen();
  expect([cells[0], cells[160], cursor]).toEqual([0x0741, 0x0740, { column: 5, row: 1 }]);
  set(CRTC, { 10: 0x20 });
  expect(vga.screen().cursor).toBeUndefined();
});

test("an eight-line font gives 50 rows", () => {
  const { vga, set } = setUp();
  set(CRTC, { 9: 0x47 });
  expect(vga.screen().rows).toBe(50);
});

test("the protect bit guards CRTC registers 0 to 7, except line compare", () => {
  const { set, get } = setUp();
  set(CRTC, { 1: 39, 7: 0 });
  expect([get(CRTC, 1), get(CRTC, 7)]).toEqual([79, 0x0f]);
  set(CRTC, { 17: 0x0e });
  set(CRTC, { 1: 39 });
  expect(get(CRTC, 1)).toBe(39);
});

test("bit 0 of the miscellaneous register moves the CRTC to 3B4h", () => {
  const { bench, get } = setUp();
  expect(get(0x3b4, 1)).toBe(0xff);
  bench.out(0x3c2, 0x66);
  expect([get(0x3b4, 1), get(CRTC, 1), bench.in(0x3cc)]).toEqual([79, 0xff, 0x66]);
});

test("reading 3DAh makes the next write to 3C0h an index", () => {
  const { bench, vga } = setUp();
  bench.out(0x3c0, 0x01);
  bench.in(0x3da);
  bench.out(0x3c0, 0x30, 0x04);
  expect([bench.in(0x3c0), bench.in(0x3c1), vga.screen().blink]).toEqual([0x30, 0x04, false]);
});

test("the DAC keeps six bits a component and steps through the colours", () => {
  const { bench } = setUp();
  bench.out(0x3c8, 0xff);
  bench.out(0x3c9, 1, 2, 0xff, 4, 5, 6);
  expect(bench.in(0x3c8)).toBe(1);
  bench.out(0x3c7, 0xff);
  expect([bench.in(0x3c7), ...[0, 1, 2, 3].map(() => bench.in(0x3c9))]).toEqual([3, 1, 2, 0x3f, 4]);
});

test("mode 3 retraces 70 times a second and displays 400 lines each time", () => {
  const { bench } = setUp();
  const [retrace, blank] = [new Probe(), new Probe()];
  while (bench.now < 0.999e9) {
    const status = bench.in(0x3da);
    retrace.set((status & 8) !== 0);
    blank.set((status & 1) !== 0);
    bench.now += 2000;
  }
  expect([retrace.edges, Math.round(blank.edges / 70), bench.bus.isSteady(0x3da)]).toEqual([70, 400, false]);
});

test("the change counter ignores writes that change nothing", () => {
  const { vga, set } = setUp();
  vga.writeMemory(0xb8000, 2, 0x0741);
  const before = vga.changes;
  vga.writeMemory(0xb8000, 2, 0x0741);
  expect([before > 0, vga.changes]).toEqual([true, before]);
  set(CRTC, { 15: 1 });
  expect(vga.changes).toBeGreaterThan(before);
});

test("a block is written as its bytes would be, whatever the registers", () => {
  const bytes = Uint8Array.from({ length: 24 }, (_, index) => 37 * index + 1);
  const changes = [{}, { 0: 5, 1: 3 }, { 3: 0x1b }, { 5: 1 }, { 5: 2 }, { 5: 3, 0: 9 }, { 8: 0x3c }, { 6: 0x03 }];
  for (const memoryMode of [0x02, 0x06, 0x0e]) {
    for (const graphics of changes as Record<number, number>[]) {
      const [whole, single] = [setUp(), setUp()].map(({ vga, set, usePlanes }) => {
        usePlanes(0x0b);
        vga.state.latches = 0x12345678;
        set(SEQUENCER, { 4: memoryMode });
        set(GRAPHICS, graphics);
        return vga;
      });
      for (const address of [0xa0003, 0xa0040, 0xafff0]) {
        whole.access.writeBlock(address, bytes);
        for (const [index, byte] of bytes.entries()) single.writeMemory(address + index, 1, byte);
      }
      const [got, wanted] = [whole, single].map(({ state }) => Buffer.from(state.planes.buffer));
      expect([got.equals(wanted), wanted.subarray(0, 128).some(Boolean)]).toEqual([true, true]);
    }
  }
});

test("a passive write reaches the registers, unless it could open or close the linear window", () => {
  const { vga, set, get } = setUp();
  const taken = [vga.writePassively(GRAPHICS, 2, 0x8108), vga.writePassively(SEQUENCER, 2, 0x0502)];
  expect([taken, get(GRAPHICS, 8), get(SEQUENCER, 2)]).toEqual([[true, true], 0x81, 5]);
  expect([vga.writePassively(SEQUENCER, 2, 0x0e04), get(SEQUENCER, 4)]).toEqual([false, 0x02]);
  expect([vga.writePassively(SEQUENCER + 1, 1, 0x0e), get(SEQUENCER, 4)]).toEqual([false, 0x02]);
  set(SEQUENCER, { 4: 0x0e });
  expect([vga.writePassively(GRAPHICS, 2, 0xff08), get(GRAPHICS, 8)]).toEqual([false, 0x81]);
  expect([vga.writePassively(0x3c8, 1, 7), vga.state.dacWriteAt]).toEqual([true, 21]);
});

test("code page 437 has a glyph for each byte", () => {
  expect(CP437).toHaveLength(256);
  expect([0x01, 0x1f, 0x41, 0x7f, 0x80, 0xc9, 0xdb, 0xfe].map((byte) => CP437[byte]).join("")).toBe("☺▼A⌂Ç╔█■");
});
