/** The physical address space: RAM, ROM and devices, in pages. What is none of these reads as ones. */
import { Heap } from "../wasm/field.ts";
import { Linker } from "../wasm/linker.ts";
import { createMemory } from "../wasm/platform.ts";
import { routine } from "../wasm/routine.ts";
import { i32, Type } from "../wasm/value.ts";
import { AccessWatch } from "./access-watch.ts";
import { CodeWatch } from "./code-watch.ts";
import { DeviceRam } from "./device-ram.ts";
import {
  bounce,
  DEVICE_RAM,
  DEVICE_RAM_BYTES,
  FRAME_MAP,
  FRAMES,
  FrameFlag,
  OPEN_BUS_PAGE,
  PAGE_BYTES,
  passiveFrames,
  RAM,
  ROM_BYTES,
  ROMS,
  SLACK_BYTES,
  WRITTEN_MAP,
} from "./layout.ts";
import { Mmu } from "./mmu.ts";
import { moveBounce, noteWrite, readPassive, writePassive } from "./translate.ts";
import { WriteLog } from "./write-log.ts";

/** Addresses are physical; sizes are 1, 2 or 4 bytes. */
export interface MemoryDevice {
  /**
   * It never looks at the clock or stops the processor, and an access may be repeated, so compiled code need not be
   * left to reach it.
   */
  readonly isPassive?: boolean;
  read(address: number, size: number): number;
  write(address: number, size: number, value: number): void;
  /** Takes a write of more than 4 bytes, within one page, in place of several calls of `write`. */
  writeBlock?(address: number, bytes: Uint8Array): void;
}

/** Where mappings overlap, the higher layer answers, and within a layer the later mapping. */
export enum Layer {
  /** For what the guest places, such as PCI ranges, which get only the accesses that the board leaves over. */
  UnderRam,
  Ram,
  OverRam,
}

type Unmap = () => void;

interface Range {
  readonly start: number;
  readonly end: number;
}

interface Mapping extends Range {
  readonly layer: Layer;
  /** The frame map's entry for the first page. */
  readonly frame: number;
  readonly device?: MemoryDevice;
}

const [BOUNCE_BYTES, BOUNCE_OFFSET, BOUNCE_FRAME] = [bounce.bytes, bounce.offset, bounce.firstFrame].map(
  ({ at }) => at / 4,
);

/** Takes the first entry's address, their number, and the first value. JavaScript is slow at this before it warms up. */
export const fillFrames = routine("fillFrames", [Type.I32, Type.I32, Type.I32], [], (code, start, count, first) => {
  const index = code.variable(i32(0));
  code.loop((done) => {
    code.store(32, start.add(index.current.shl(2)), first.add(index.current.mul(PAGE_BYTES)));
    index.set(index.current.add(1));
    code.brIf(index.current.eq(count), done);
  });
});

export class PhysicalMemory {
  readonly ram: Uint8Array;
  readonly heap: Heap;
  readonly linker: Linker;
  readonly mmu: Mmu;
  readonly codeWatch: CodeWatch;
  readonly accessWatch: AccessWatch;
  readonly writeLog: WriteLog;
  /** Told of each `write`, which is how devices reach memory. */
  snoop: (address: number, length: number) => void = () => {};
  /** From the bottom up. */
  private mappings: readonly Mapping[] = [];
  private readonly shadows = new Map<number, Range & { readonly reads: boolean; readonly writes: boolean }>();
  private readonly roms = new Map<Uint8Array, number>();
  private romEnd = ROMS;
  private passive: MemoryDevice | undefined;
  /** The device that was reached last, and where. */
  private readonly latest = { frame: 0, device: undefined as MemoryDevice | undefined };
  private deviceRamEnd = DEVICE_RAM;

  /** RAM starts at address 0, and is rounded up to whole pages. */
  constructor(ramBytes: number) {
    const bytes = Math.ceil(ramBytes / PAGE_BYTES) * PAGE_BYTES;
    const memory = createMemory(RAM + bytes + SLACK_BYTES);
    this.heap = new Heap(memory.buffer);
    this.ram = this.heap.u8.subarray(RAM, RAM + bytes);
    this.heap.u8.fill(0xff, OPEN_BUS_PAGE, OPEN_BUS_PAGE + PAGE_BYTES);
    this.linker = new Linker(memory);
    this.mmu = new Mmu(this.heap, this.linker);
    this.codeWatch = new CodeWatch(this.heap, this.linker);
    this.accessWatch = new AccessWatch(this.heap, this.linker, this.mmu);
    this.writeLog = new WriteLog(this.heap, this.mmu);
    this.linker.provide(moveBounce, (writing: number) => this.moveBounce(writing !== 0));
    this.linker.provide(readPassive, (address: number, size: number) => this.passive?.read(address >>> 0, size));
    this.linker.provide(writePassive, (address: number, size: number, value: number) => {
      this.writeLog.effects = true;
      this.passive?.write(address >>> 0, size, value >>> 0);
    });
    this.linker.provide(noteWrite, (host: number) => this.writeLog.note(host >>> 0));
    this.map({ start: 0, end: bytes, layer: Layer.Ram, frame: RAM + FrameFlag.Writable });
  }

  /** Addresses are multiples of the page size, here and below. The same array may be mapped at several. */
  mapRom(address: number, bytes: Uint8Array, layer = Layer.OverRam): Unmap {
    let host = this.roms.get(bytes);
    if (host === undefined) {
      host = this.romEnd;
      const end = host + Math.ceil(bytes.length / PAGE_BYTES) * PAGE_BYTES;
      if (end > ROMS + ROM_BYTES) throw new RangeError(`the ROMs exceed ${ROM_BYTES >> 20} MiB together`);
      this.heap.u8.fill(0xff, host + bytes.length, end).set(bytes, host);
      this.romEnd = end;
      this.roms.set(bytes, host);
    }
    return this.map({ start: address, end: address + bytes.length, layer, frame: host });
  }

  /** Takes whole pages. */
  mapDevice(address: number, length: number, device: MemoryDevice, layer = Layer.OverRam): Unmap {
    return this.map({ start: address, end: address + length, layer, frame: 0, device });
  }

  /** Whole pages, all zero. */
  createDeviceRam(length: number): DeviceRam {
    const host = this.deviceRamEnd;
    if (host + length > DEVICE_RAM + DEVICE_RAM_BYTES) {
      throw new RangeError(`the memory of devices exceeds ${DEVICE_RAM_BYTES >> 20} MiB together`);
    }
    this.deviceRamEnd += length;
    return new DeviceRam(this.heap, this.mmu, host, length);
  }

  /** Shows `length` bytes of it, from `offset`. */
  mapDeviceRam(address: number, ram: DeviceRam, layer: Layer, offset = 0, length = ram.bytes.length - offset): Unmap {
    if (offset < 0 || offset + length > ram.bytes.length) throw new RangeError("the range is outside the device's RAM");
    return this.map({ start: address, end: address + length, layer, frame: ram.host + offset + FrameFlag.Writable });
  }

  /** Lets reads, writes or both through to the RAM under a ROM. It replaces what was set for the same range. */
  setShadow(address: number, length: number, reads: boolean, writes: boolean): void {
    this.shadows.set(address, { start: address, end: address + length, reads, writes });
    this.repaint(address, address + length);
  }

  read(address: number, length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    this.transfer(address, bytes, false);
    return bytes;
  }

  write(address: number, bytes: Uint8Array): void {
    this.transfer(address, bytes, true);
    this.snoop(address, bytes.length);
  }

  /** The processor's write of up to a page, from its start. */
  writePage(frame: number, bytes: Uint8Array): void {
    this.transferInPage(frame, 0, bytes, 0, bytes.length, true);
  }

  private map(mapping: Mapping): Unmap {
    this.mappings = [...this.mappings, mapping].sort((a, b) => a.layer - b.layer);
    this.repaint(mapping.start, mapping.end);
    return () => {
      this.mappings = this.mappings.filter((other) => other !== mapping);
      this.repaint(mapping.start, mapping.end);
    };
  }

  /** Works out the frame map of a range afresh. */
  private repaint(start: number, end: number): void {
    this.latest.device = undefined;
    const frames = this.heap.u32.subarray(FRAME_MAP / 4, FRAME_MAP / 4 + FRAMES);
    const framesOf = (range: Range): Uint32Array =>
      frames.subarray(Math.max(start, range.start) / PAGE_BYTES, Math.ceil(Math.min(end, range.end) / PAGE_BYTES));
    const paint = (range: Range, frame: number) => {
      const part = framesOf(range);
      const first = frame + Math.max(0, start - range.start);
      const { length } = part;
      if (frame === 0) part.fill(0);
      else if (length > 0) this.linker.get(fillFrames)(part.byteOffset, length, first);
    };
    paint({ start, end }, 0);
    for (const mapping of this.mappings) paint(mapping, mapping.frame);
    for (const shadow of this.shadows.values()) {
      const { reads, writes } = shadow;
      const part = framesOf(shadow);
      if (reads) paint(shadow, RAM + shadow.start + (writes ? FrameFlag.Writable : 0));
      else if (writes) part.set(part.map((below) => below && below | FrameFlag.WritesToRam));
    }
    this.findPassiveFrames();
    this.mmu.flush(true);
  }

  private findPassiveFrames(): void {
    const { mappings, heap } = this;
    const index = mappings.findLastIndex(({ device }) => device?.isPassive);
    const { start, end } = mappings[index] ?? { start: 0, end: 0 };
    const isCovered = mappings.slice(index + 1).some((other) => other.start < end && start < other.end);
    this.passive = mappings[index]?.device;
    heap.set(passiveFrames.first, start / PAGE_BYTES);
    heap.set(passiveFrames.count, isCovered ? 0 : (end - start) / PAGE_BYTES);
  }

  private moveBounce(writing: boolean): void {
    const { heap, latest } = this;
    const bytes = heap.u32[BOUNCE_BYTES];
    const offset = heap.u32[BOUNCE_OFFSET];
    const first = Math.min(bytes, PAGE_BYTES - offset);
    const { device } = latest;
    const frame = heap.u32[BOUNCE_FRAME];
    // This is how kernels reach the APIC on every interrupt.
    if (device && bytes <= 4 && first === bytes && frame === latest.frame) {
      const address = frame * PAGE_BYTES + offset;
      const unused = 32 - 8 * bytes;
      if (writing) this.writeLog.noteEffect();
      if (writing) device.write(address, bytes, (heap.u32[bounce.buffer >> 2] << unused) >>> unused);
      else heap.u32[bounce.buffer >> 2] = device.read(address, bytes);
      return;
    }
    this.transferInPage(heap.get(bounce.firstFrame), offset, heap.u8, bounce.buffer, first, writing);
    if (first === bytes) return;
    this.transferInPage(heap.get(bounce.secondFrame), 0, heap.u8, bounce.buffer + first, bytes - first, writing);
  }

  private transfer(address: number, bytes: Uint8Array, writing: boolean): void {
    for (let done = 0; done < bytes.length; ) {
      const offset = (address + done) % PAGE_BYTES;
      const length = Math.min(bytes.length - done, PAGE_BYTES - offset);
      this.transferInPage(Math.floor((address + done) / PAGE_BYTES), offset, bytes, done, length, writing);
      done += length;
    }
  }

  private transferInPage(
    frame: number,
    offset: number,
    bytes: Uint8Array,
    at: number,
    length: number,
    writing: boolean,
  ): void {
    const { u8, u32 } = this.heap;
    const mapping = frame >= 0 && frame < FRAMES ? u32[FRAME_MAP / 4 + frame] : 0;
    const host = mapping - (mapping % PAGE_BYTES) + offset;
    if (mapping === 0) {
      this.transferDevice(frame * PAGE_BYTES + offset, bytes, at, length, writing);
    } else if (!writing) {
      copy(u8, host, bytes, at, length);
    } else if (mapping & (FrameFlag.Writable | FrameFlag.WritesToRam)) {
      const target = mapping & FrameFlag.Writable ? host : RAM + frame * PAGE_BYTES + offset;
      this.writeLog.note(target);
      this.codeWatch.beforeWrite(target, length);
      u8[WRITTEN_MAP + (target >>> 12)] = 1;
      copy(bytes, at, u8, target, length);
    }
  }

  private deviceAt(address: number): MemoryDevice | undefined {
    for (let index = this.mappings.length - 1; index >= 0; index--) {
      const { start, end, device } = this.mappings[index];
      if (address >= start && address < end) return device;
    }
    return undefined;
  }

  private transferDevice(address: number, bytes: Uint8Array, at: number, length: number, writing: boolean): void {
    const device = this.deviceAt(address);
    this.latest.frame = Math.floor(address / PAGE_BYTES);
    this.latest.device = device;
    if (!device) {
      if (!writing) bytes.fill(0xff, at, at + length);
      return;
    }
    if (writing) this.writeLog.noteEffect();
    if (writing && length > 4 && device.writeBlock) {
      device.writeBlock(address, bytes.subarray(at, at + length));
      return;
    }
    for (let done = 0; done < length; ) {
      const size = length - done >= 4 ? 4 : length - done >= 2 ? 2 : 1;
      let value = writing ? 0 : device.read(address + done, size);
      for (let i = 0; i < size; i++) {
        if (writing) value |= bytes[at + done + i] << (8 * i);
        else bytes[at + done + i] = value >>> (8 * i);
      }
      if (writing) device.write(address + done, size, value >>> 0);
      done += size;
    }
  }
}

function copy(from: Uint8Array, fromAt: number, to: Uint8Array, toAt: number, length: number): void {
  if (length > 16) to.set(from.subarray(fromAt, fromAt + length), toAt);
  else for (let i = 0; i < length; i++) to[toAt + i] = from[fromAt + i];
}
