import { describe, expect, test } from "vitest";
import { Vector } from "../../../src/cpu/fault.ts";
import { Cr4 } from "../../../src/cpu/layout.ts";
import { benchFor, ENGINES, PASSIVE_PORTS, type Setup } from "../harness.ts";
import { expectRefusal, gp, setBits } from "./tables.ts";

const { first, count } = PASSIVE_PORTS;
const DECLINED = 0xff;

describe.each(ENGINES)("on the %s", (engine) => {
  function connect(setup: Setup) {
    const bench = benchFor(engine).setUp(setup);
    const log: unknown[][] = [];
    bench.bus.writePort = (...write) => void log.push(["long", ...write]);
    bench.bus.writePassivePort = (...write) => write[2] !== DECLINED && log.push(["passive", ...write]) > 0;
    return { bench, log };
  }

  test("each OUT reaches the bus once, and passively only within the range", () => {
    const { bench, log } = connect({ bits: 64 });
    const to = (port: number, source: string) => `mov dx, ${port}\n out dx, ${source}\n`;
    const ports = to(first - 1, "al") + to(first, "ax") + to(first + count - 1, "eax") + to(first + count, "al");
    bench.run(`mov rax, -2\n ${ports} mov al, ${DECLINED}\n ${to(first, "al")}`);
    expect(log).toEqual([
      ["long", first - 1, 1, 0xfe],
      ["passive", first, 2, 0xfffe],
      ["passive", first + count - 1, 4, 0xfffffffe],
      ["long", first + count, 1, 0xfe],
      ["long", first, 1, DECLINED],
    ]);
  });

  test("a passive port needs I/O privilege like any other", () => {
    const { bench, log } = connect({ bits: 32, ring: 3 });
    expectRefusal(bench, `mov dx, ${first}`, "out dx, al", gp(0));
    expect(log).toEqual([]);
  });

  test("virtual-8086 mode consults the bitmap for a passive port even at IOPL 3", () => {
    const { bench, log } = connect({ bits: 32 });
    const frame = "push 0\n push 0\n push 0\n push 0\n push 0\n push 0x7000\n push 0x23002\n push 0x2000\n push 0";
    bench.poke(0x20000, 2, 0xf4ee); // out dx, al; hlt
    expect([bench.run(`mov dx, ${first}\n ${frame}\n iretd`), log]).toEqual([{ ip: 0n, fault: gp(0) }, []]);
  });

  test("an I/O breakpoint sees a passive port", () => {
    const { bench, log } = connect({ bits: 32 });
    bench.run(`${setBits("cr4", Cr4.DE)} mov eax, ${first}\n mov dr0, eax\n ${setBits("dr7", 0x20002)}`);
    expect([bench.run(`mov dx, ${first}\n out dx, al\n nop`).fault, log.length]).toEqual([{ vector: Vector.DB }, 1]);
  });
});
