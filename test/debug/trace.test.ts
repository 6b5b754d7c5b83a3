import { expect, test } from "vitest";
import type { MachineOptions, TraceOptions } from "../../src/node/index.ts";
import { bootSector, exit, pollTicks, TRIPLE_FAULT } from "../machine/guests.ts";
import { boot } from "./boot.ts";

const SECTOR = { from: 0x7c00, to: 0x7dff };

async function trace(body: string, filters: Omit<TraceOptions, "onLine">, options: MachineOptions = {}) {
  const lines: string[] = [];
  const pc = await boot({
    image: bootSector(body),
    trace: { ...filters, onLine: (line) => lines.push(line) },
    ...options,
  });
  await pc.run({ timeoutSeconds: 30 });
  return { pc, lines, events: lines.map((line) => line.replace(/^\d+ \S+ /, "")) };
}

test("instructions are listed in order, with their counts and addresses", async () => {
  const { lines } = await trace(`mov cx, 2\nagain:\nloop again\n${exit(0)}`, {
    events: ["instructions"],
    addresses: { from: 0x7c0c, to: 0x7c10 },
  });
  const first = Number.parseInt(lines[0], 10);
  expect(lines).toEqual([
    `${first} 0000:7C0C run mov cx, 0x2`,
    `${first + 1} 0000:7C0F run loop 0x7c0f`,
    `${first + 2} 0000:7C0F run loop 0x7c0f`,
  ]);
});

test("a range of counts picks those instructions out of compiled code", async () => {
  const { lines } = await trace(`cli\nmov ecx, 1000000\nagain:\ndec ecx\njnz again\n${exit(0)}`, {
    events: ["instructions"],
    instructions: { from: 1_500_000, to: 1_500_003 },
  });
  expect(lines.map((line) => Number.parseInt(line, 10))).toEqual([1_500_000, 1_500_001, 1_500_002, 1_500_003]);
});

test("ports, software interrupts and the timer's are logged", async () => {
  const body = `mov al, 0x41\nout 0xe9, al\nin al, 0xe9\nmov ax, 0x0e42\nint 0x10\nhlt\n${exit(0)}`;
  const { events } = await trace(body, { events: ["ports", "interrupts"], addresses: SECTOR });
  expect(events).toEqual([
    "port out E9h = 41h",
    "port in E9h = E9h",
    "interrupt int 0x10 with AX=0E42",
    "interrupt vector 8h from a device",
    "port out F4h = 00000000h",
  ]);
});

test("writes to the VGA's drawing ports are logged too", async () => {
  const body = `mov dx, 0x3ce\nmov ax, 0x8008\nout dx, ax\n${exit(0)}`;
  const { events } = await trace(body, { events: ["ports"], addresses: SECTOR });
  expect(events[0]).toBe("port out 3CEh = 8008h");
});

test("BIOS calls are logged with their registers", async () => {
  const body = `mov ax, 0x0e42\nmov bx, 7\nxor cx, cx\nxor dx, dx\nint 0x10\n${exit(0)}`;
  const { events } = await trace(body, { events: ["bios"] });
  expect(events.at(-1)).toBe("bios Video AX=0E42 BX=0007 CX=0000 DX=0000");
});

test("changes of mode are logged at the instruction that made them", async () => {
  const body = `cli\nmov eax, cr0\nor al, 1\nmov cr0, eax\nand al, 0xfe\nmov cr0, eax\n${exit(0)}`;
  const { lines } = await trace(body, { events: ["modes"] });
  expect(lines.map((line) => line.replace(/^\d+ /, ""))).toEqual([
    "0000:7C12 mode real mode to 16-bit protected mode",
    "0000:7C17 mode 16-bit protected mode to real mode",
  ]);
});

test("each fault on the way to a reset is logged", async () => {
  const body = `inc byte [0x600]\ncmp byte [0x600], 2\njne die\n${exit(7)}\ndie:\n${TRIPLE_FAULT}`;
  const { pc, events } = await trace(body, { events: ["faults", "resets"] }, { onTripleFault: "reset" });
  expect(pc.verdict).toMatchObject({ kind: "exit-port", value: 7 });
  expect(events.map((event) => event.replace(/[(:].*/, ""))).toEqual([
    ...["#GP", "#GP", "#DF", "#GP", "triple fault"].map((name) => `fault ${name}`),
    "reset the machine restarts",
  ]);
});

test("tracing leaves the run as it is", async () => {
  const body = pollTicks(3) + exit(0);
  const plain = await trace(body, { events: [] });
  const traced = await trace(body, { events: ["instructions", "modes", "interrupts", "ports", "bios", "faults"] });
  expect(traced.lines.length).toBeGreaterThan(traced.pc.cpu.instructions);
  expect(traced.pc.stateHash()).toBe(plain.pc.stateHash());
});
