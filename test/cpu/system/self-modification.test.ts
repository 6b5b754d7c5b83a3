import { describe, expect, test } from "vitest";
import { Gpr } from "../../../src/cpu/layout.ts";
import { benchFor, CODE, DATA, ENGINES, Page } from "../harness.ts";
import { place, ROUTINE } from "./tables.ts";

const TURNS = 20;
/** What EBX holds when each turn has added its own ECX. */
const SUM = (TURNS * (TURNS + 1)) / 2;

describe.each(ENGINES)("on the %s, changed code runs as changed", (engine) => {
  const paged = () => benchFor(engine).setUp({ bits: 32, paging: true });
  const sum = (): number => benchFor(engine).state.reg32(Gpr.BX);
  const loop = (body: string): string => `mov ecx, ${TURNS}\n again: ${body}\n dec ecx\n jnz again`;

  test.each([
    ["MOV", "mov [next+2], cl"],
    ["XCHG", "mov eax, ecx\n xchg [next+2], al"],
    ["REP STOSB", "mov eax, ecx\n mov edi, next+2\n mov ecx, 1\n rep stosb\n mov ecx, eax"],
    ["PUSH", "mov ebp, esp\n mov esp, next+3\n mov ah, cl\n mov al, 0xc3\n push ax\n mov esp, ebp"],
    [
      "an x87 store",
      `fninit\n mov ah, cl\n mov al, 0xc3\n mov [${DATA}], ax\n fild word [${DATA}]\n fistp word [next+1]`,
    ],
  ])("when %s writes to the very next instructions", (_, store) => {
    paged().run(loop(`${store}\n next: add ebx, 0`));
    expect(sum()).toBe(SUM);
  });

  test("when a store changes an instruction's length", () => {
    paged().run(loop("xor byte [next], 0xb0 ^ 0x90\n next: nop\n inc ebx"));
    expect(sum()).toBe(TURNS / 2);
  });

  test("when the store goes through another mapping of the page", () => {
    const bench = paged();
    bench.mapPage(DATA, Page.Open, CODE);
    bench.run(loop(`mov [next + 2 + ${DATA - CODE}], cl\n next: add ebx, 0`));
    expect(sum()).toBe(SUM);
  });

  test.each([1, 2, 3])("when %i mappings wrote to the page before it held code", (count) => {
    const bench = paged();
    const frame = 0x200000 + count * 0x1000;
    const aliases = Array.from({ length: count }, (_, index) => 0x300000 + index * 0x1000);
    for (const alias of aliases) bench.mapPage(alias, Page.Open, frame);
    // ADD EBX, 0 and RET. Each mapping then is the first to write to a page that has just become code.
    for (const alias of aliases) {
      const written = aliases.map((each) => `mov dword [${each}], 0xc300c383`).join("\n");
      bench.run(`${written}\n mov eax, ${aliases[0]}\n call eax\n mov byte [${alias + 2}], 5\n call eax`);
    }
    expect(sum()).toBe(5 * count);
  });

  test("when the code runs through another mapping of the page", () => {
    const bench = paged();
    place(bench, "add ebx, 0\n ret");
    bench.mapPage(DATA, Page.Open, ROUTINE);
    bench.run(loop(`mov [${ROUTINE + 2}], cl\n call ${DATA}\n call ${ROUTINE}`));
    expect(sum()).toBe(2 * SUM);
  });

  test("when only the part of an instruction in its second page changes", () => {
    const bench = paged();
    place(bench, "add ebx, 0\n ret", 32, DATA - 2);
    bench.run(loop(`mov [${DATA}], cl\n call ${DATA - 2}`));
    expect(sum()).toBe(SUM);
  });

  test("when that second page is mapped elsewhere", () => {
    const bench = paged();
    place(bench, "add ebx, 1\n ret", 32, DATA - 2);
    bench.run(loop(`call ${DATA - 2}`));
    bench.poke(DATA + 0x1000, 2, 0xc302);
    bench.mapPage(DATA, Page.Open, DATA + 0x1000);
    bench.run(loop(`call ${DATA - 2}`));
    expect(sum()).toBe(3 * TURNS);
  });

  test("when one store spans a page of data and a page of code", () => {
    const bench = paged();
    place(bench, "add ebx, 0\n ret", 32, DATA + 0x1000);
    const store = `mov eax, ecx\n shl eax, 24\n or eax, 0xc38300\n mov [${DATA + 0xfff}], eax`;
    bench.run(loop(`${store}\n call ${DATA + 0x1000}`));
    expect(sum()).toBe(SUM);
  });

  test("when a device writes it between runs", () => {
    const bench = paged();
    for (const added of [1, 2]) {
      place(bench, `add ebx, ${added}\n ret`);
      bench.run(loop(`call ${ROUTINE}`));
    }
    expect(sum()).toBe(3 * TURNS);
  });

  test("when a device writes it during the instruction before", () => {
    const bench = paged();
    bench.bus.writePort = (_port, _size, value) => bench.poke(bench.state.reg32(Gpr.SI), 1, value);
    bench.run(loop("mov esi, next+2\n mov eax, ecx\n out 0x80, al\n next: add ebx, 0"));
    expect(sum()).toBe(SUM);
  });
});
