import { join } from "node:path";
import { crc32, deflateRawSync, inflateRawSync } from "node:zlib";
import { expect, test } from "vitest";
import { Rom, Service } from "../../src/bios/layout.ts";
import { VideoRom } from "../../src/bios/video/rom-layout.ts";
import { assemble } from "../../src/cpu/decode/assembler.ts";
import * as layout from "../../src/cpu/layout.ts";
import { ArrayStorage } from "../../src/disks/storage.ts";
import { TIMELINE } from "../../src/machine/time/timeline.ts";
import { InputError, Machine } from "../../src/node/index.ts";
import { Container, joinFile, Kind, packRecord, portableCodec, store } from "../../src/snapshot/container.ts";
import { packDocument, unpackDocument } from "../../src/snapshot/document.ts";
import { capturePages, Pages } from "../../src/snapshot/pages.ts";
import { byte, record, storedAs } from "../../src/snapshot/shapes.ts";
import { Field } from "../../src/wasm/field.ts";
import { bootSector, HALT } from "../machine/guests.ts";
import { busyDisk, create, restore, runTo, SMALL } from "./guest.ts";

const SAMPLES = join(import.meta.dirname, "samples");
const disk = busyDisk();

const saved = await (async () => {
  const pc = await Machine.create({ disk, ...SMALL });
  await runTo(pc, 20_000);
  const bytes = await pc.snapshot();
  await pc.close();
  return bytes;
})();

/** The snapshot with a changed document, and checksums that hold. */
// biome-ignore lint/suspicious/noExplicitAny: a forger keeps to no type
function forged(change: (document: any) => void): Uint8Array {
  const document = unpackDocument(new Container("snapshot", new ArrayStorage(saved), portableCodec));
  change(document);
  return joinFile("snapshot", packDocument(document as never, portableCodec));
}

async function refusal(bytes: Uint8Array, options = { disk }): Promise<string> {
  const error = await Machine.restore(bytes, options).catch((error) => error);
  expect(error).toBeInstanceOf(InputError);
  return error.message;
}

test("a truncated, damaged or newer snapshot is refused with its cause", async () => {
  expect(await refusal(new Uint8Array(0))).toBe("the snapshot is not a taskgate snapshot");
  for (const length of [5, 23, 24, 100, saved.length - 1]) {
    expect(await refusal(saved.subarray(0, length))).toContain("is cut short");
  }
  for (let at = 8; at < saved.length; at += at < 48 ? 1 : 397) {
    expect(await refusal(saved.map((byte, index) => (index === at ? byte ^ 0x10 : byte)))).toContain("is damaged");
  }
  const newer = Buffer.from(saved);
  newer.writeUInt32LE(2, 8);
  newer.writeUInt32LE(crc32(newer.subarray(0, 20)), 20);
  expect(await refusal(newer)).toContain("needs a newer taskgate: it has version 2");
  const grown = forged(({ board }) => Object.assign(board.chips["uart.0"].state, { "new\x1b": 1 }));
  expect(await refusal(grown)).toContain("does not know board.chips.uart.0.state.new?");
});

test("other images and firmware are refused by name, and a name in the file opens nothing", async () => {
  const named = forged(({ media }) => Object.assign(media.disk.volumes[0].image, { name: import.meta.filename }));
  expect(await refusal(named, {} as never)).toMatch(/without the floppy "the built-in guest"|which was not given/);
  expect(await refusal(named, { disk: disk.with(9000, 1) })).toMatch(/needs the disk ".*format.test.ts", not/);
  expect(await refusal(saved, { disk: disk.with(9000, 1) })).toContain("its content has changed");
  expect(await refusal(saved, { disk, floppy: bootSector(HALT) } as never)).toContain("was made without the floppy");
  expect(await refusal(saved, { disk, bios: new Uint8Array(65536) } as never)).toContain("was made without the BIOS");
  expect(await refusal(forged(({ setup }) => Object.assign(setup.defaults, { kernel: "x" })))).toContain("not know");
});

test("sizes are bounded before anything is unpacked", async () => {
  const file = (json: string) => joinFile("snapshot", [packRecord(Kind.Document, Buffer.from(json), portableCodec)]);
  expect(await refusal(file("[".repeat(1e5) + "]".repeat(1e5)))).toContain("nested too deeply");
  expect(await refusal(file('{"ram":{"$bytes":4096,"first":0,"runs":[0,1e15]}}'))).toContain("list of pages is wrong");
  const bomb = { ...portableCodec, deflate: () => deflateRawSync(new Uint8Array(1 << 24)) };
  expect(await refusal(joinFile("snapshot", [packRecord(Kind.Document, new Uint8Array(1 << 16), bomb)]))).toContain(
    "does not unpack",
  );
  expect(await refusal(forged(({ setup }) => Object.assign(setup.hardware, { memory: 2 ** 40 })))).toContain("memory");
  const beyond = forged(({ media }) => Object.assign(media.disk.volumes[0], { writtenRuns: [1e9, 1] }));
  expect(await refusal(beyond)).toContain("written sectors");
});

test("a forged value is refused or runs, but never crashes or hangs the host", async () => {
  const values = [
    0,
    1,
    3,
    255,
    0xffff,
    -1,
    2 ** 32 - 1,
    2 ** 52,
    1e18,
    0.5,
    null,
    true,
    "ffffffffffffffff",
    "x",
    [],
    {},
  ];
  const rounds = Number(process.env.FORGERIES ?? 24);
  let seed = 7;
  const pick = <T>(choices: readonly T[]) => {
    seed = (seed * 48271) % 0x7fffffff;
    return choices[seed % choices.length];
  };
  let ran = 0;
  for (let round = 0; round < rounds; round++) {
    const bytes = forged(({ board }) => {
      const shapes = round % 4 === 0 ? values : [0, 1];
      for (let changes = round % 4 === 0 ? 1 : 60; changes > 0; changes--) {
        let [owner, key] = [board, pick(["cpu", "chips", "chips", "chips", "mmu", "slice"])];
        while (owner[key] instanceof Object && !(owner[key] instanceof Pages) && Object.keys(owner[key]).length > 0) {
          [owner, key] = [owner[key], pick(Object.keys(owner[key]))];
        }
        if (shapes === values) owner[key] = pick(values);
        else if (typeof owner[key] === "boolean") owner[key] = !owner[key];
        else if (typeof owner[key] === "number") owner[key] = owner[key] > 15 ? pick([1, 127, 255]) : 1;
      }
    });
    const pc = await Machine.restore(bytes, { disk }).catch((error) => expect(error).toBeInstanceOf(InputError));
    if (!(pc instanceof Machine)) continue;
    await pc.cpu
      .step(8000, { timeoutSeconds: 0.3 })
      .catch((error) => expect(error.name, error.stack).toBe("VerdictError"));
    pc.screen.text();
    await pc.close();
    ran++;
  }
  expect(ran).toBeGreaterThan(rounds / 4);
});

test("a field that a snapshot lacks keeps its power-on value, and a renamed one its name in the file", async () => {
  const older = forged(({ board }) => {
    delete board.chips["uart.0"].state.scratch;
    delete board.chips["parallelPort.0"].state.data;
    delete board.cpu.msrs.pat;
  });
  expect((await restore(older, { disk })).stateHash()).toBe((await restore(saved, { disk })).stateHash());
  const shape = record({ now: storedAs("then", byte) });
  expect([Object.keys(shape.save({ now: 1 }) as object), shape.load(JSON.parse('{"then":2}'), undefined, "")]).toEqual([
    ["then"],
    { now: 2 },
  ]);
});

test("state that snapshots miss is noticed, in a chip's state, beside it, or in the processor", async () => {
  const images = { disk, floppy: bootSector(HALT), cdrom: new Uint8Array(1 << 16) };
  // biome-ignore lint/suspicious/noExplicitAny: it looks behind the interface
  const pc: any = await create({ ...images, ...SMALL });
  const { chips, cpu } = pc.board;

  const fields = new Set<string>();
  const seen = new Set<object>([cpu, pc.board, pc.board.memory, pc.board.ports, pc.board.timers]);
  const visit = (part: object) => {
    if (seen.has(part)) return;
    seen.add(part);
    for (const [name, value] of Object.entries(part)) {
      if (name === "state" || value === undefined || typeof value === "function") continue;
      const isPart = (each: unknown): each is object => each instanceof Object && "state" in each;
      const parts = [value].flat().filter(isPart);
      for (const each of parts) visit(each);
      const isData =
        typeof value !== "object" ||
        Array.isArray(value) ||
        ArrayBuffer.isView(value) ||
        value instanceof Map ||
        value instanceof Set;
      if (parts.length === 0 && isData) fields.add(`${part.constructor.name.replace(/\d+$/, "")}.${name}`);
    }
  };
  for (const { chip } of chips) visit(chip);
  // Each of these is constant or derived. Whatever else a chip remembers belongs in its `state`.
  const known = `AtaChannel.index AtaDrive.serialNumber AtaDrive.unit FirmwareConfig.items FloppyController.commands
    FloppyDrive.type IsaBridge.outputs OrGate.inputCount PacketDevice.serialNumber PacketDevice.unit PciBus.functions
    PciFunction.decoders PciFunction.initial PciFunction.writable Pic.isMaster PicPair.listeners PlaneAccess.addressMask
    PlaneAccess.bank PlaneAccess.highBit PlaneAccess.isPacked PlaneAccess.isText PlaneAccess.size
    PlaneAccess.start PlaneAccess.bytes PlaneAccess.isPassive PlaneAccess.textChanges PlaneAccess.isChain4
    PlaneAccess.firstPlanes PlaneAccess.planeBits PlaneAccess.mapMask PlaneAccess.writeMode PlaneAccess.rotation
    PlaneAccess.operation PlaneAccess.setReset PlaneAccess.fromSetReset PlaneAccess.comparesColours
    PlaneAccess.readPlane PlaneAccess.readPlaneBits Vga.changeCount`.split(/\s+/);
  expect([...fields].filter((field) => !known.includes(field))).toEqual([]);

  const isRegister = (value: unknown): boolean =>
    value instanceof Field
      ? value.at >= layout.ARCHITECTURAL_START && value.at < layout.ARCHITECTURAL_END
      : value instanceof Object && Object.values(value).some(isRegister);
  const groups = Object.entries(layout).flatMap(([name, value]) => (isRegister(value) ? name : []));
  expect(groups.sort(), "state/processor.ts saves these groups whole").toEqual(["fpu", "gprs", "msrs", "registers"]);

  chips[3].chip.state.gained = 1;
  await expect(pc.snapshot()).rejects.toThrow("snapshots do not know the field gained");
});

test("a snapshot of version 1 runs on, with its own ROM and built-in guest, also through a reset", async () => {
  const pc = await restore(join(SAMPLES, "version-1.snapshot"), {});
  expect(pc.screen.text()).toMatch(/visit 1.*taskgate> ?ta$/s);
  await pc.keyboard.type("sk\n");
  await pc.screen.waitFor("called by task 0018, visit 2");
  pc.memory.write(0x80000, assemble("mov al, 1\nout 0x92, al", { bits: 32 }).bytes);
  pc.cpu.setRegisters({ rip: 0x80000 });
  expect([(await pc.run()).kind, pc.screen.text().includes("visit")]).toEqual(["halted", false]);
  await pc.keyboard.type("task\n");
  await pc.screen.waitFor("called by task 0018, visit 1");
});

test("a restored guest keeps the ROM that it knows", async () => {
  const older = forged(({ setup: { rom } }) => {
    rom.bytes = capturePages(rom.bytes.copyTo(new Uint8Array(0x10000)).fill(0x90, 0x100, 0x102));
  });
  const pc = await restore(older, { disk });
  expect([...(await restore(await pc.snapshot(), { disk })).memory.read(0xf0100, 2)]).toEqual([0x90, 0x90]);
});

test("a recording of version 1 replays", async () => {
  const pc = await create({ replay: join(SAMPLES, "version-1.recording") });
  expect(await pc.run()).toMatchObject({ kind: "replayed" });
  expect(pc.screen.text()).toContain("called by task 0018, visit 2");
  expect([...pc.memory.read(0x80000, 2)]).toEqual([0x76, 0x31]);
});

test("the services keep the interface that the ROMs in stored snapshots were built for", () => {
  const places = (table: object, expected: string) => {
    const pairs = expected.split(/\s+/).map((pair) => pair.split("="));
    expect(table).toMatchObject(Object.fromEntries(pairs.map(([name, value]) => [name, Number.parseInt(value, 16)])));
  };
  places(Rom, "Code=d000 Configuration=e6f5 DisketteParameters=efc7 SecondDisketteParameters=cf10 PciRouting=bb80");
  places(
    VideoRom,
    `Font16=4000 Font14=5000 Font8=5e00 Parameters=6600 SavePointers=6d40 NineDotGlyphs=6d60 Functionality=6d70
     VbeName=6d80 VbeWindowFunction=6dc0 VbeProtectedMode=6e00`,
  );
  places(
    Service,
    `Post=0 LoadKernel=1 NextOptionRom=2 Apm=3 Pci=4 MouseRequest=5 MouseResult=6 Scancode=9 Video=10
     StringCharacter=11 Disk=13 System=15 Keyboard=16 NextBootDrive=19 Clock=1a`,
  );
});

test.for([0, 1, 0xffff, 0x10000, 3 * 0xffff])("%i bytes that were stored inflate with both codecs", (length) => {
  const bytes = Uint8Array.from({ length }, (_, at) => at % 251);
  expect(inflateRawSync(store(bytes)).equals(bytes)).toBe(true);
  expect(Buffer.from(portableCodec.inflate(store(bytes), length)).equals(bytes)).toBe(true);
});

test("the library compresses only a large snapshot, and a file gets a compressed one", async () => {
  const pc = await create({ disk, memory: "16M" });
  const text = Buffer.from("the same words again ".repeat(10));
  const isInTheClear = (bytes: Uint8Array) => Buffer.from(bytes).includes(text);
  pc.memory.write(0x100000, text);
  expect([await pc.snapshot(), pc[TIMELINE].snapshot()].map(isInTheClear)).toEqual([true, false]);
  pc.memory.write(0x200000, new Uint8Array(5 << 20).fill(1));
  expect(isInTheClear(await pc.snapshot())).toBe(false);
});

test("a page with one byte that is not zero is saved, wherever in it that lies", async () => {
  const pc = await create({ disk, memory: "16M" });
  for (let page = 0; page < 512; page++)
    pc.memory.write(0x100000 + page * 0x1000 + page * 8 + (page % 8), Uint8Array.of(0x80));
  expect((await restore(await pc.snapshot(), { disk })).stateHash()).toBe(pc.stateHash());
});
