/** The display adapter's card: the VGA with its memory, and the way in which the frame buffer reaches the bus. */

import { Command, Header, PciFunction } from "../devices/pci/function.ts";
import { PLANE_SIZE } from "../devices/vga/state.ts";
import { type LinearWindow, VGA_WINDOW, Vga } from "../devices/vga/vga.ts";
import { PAGE_BYTES } from "../memory/layout.ts";
import { Layer, type PhysicalMemory } from "../memory/physical.ts";
import { type Chipset, Slot } from "./chipset.ts";
import type { Parts } from "./parts.ts";

const VIDEO_MEMORY = 16 << 20;
const ISA_FRAME_BUFFER = 0xe0000000;
const PCI_DATA_POINTER = 0x18;
const SMALLEST_ROM_WINDOW = 0x10000;

/** Whether an option ROM has the data structure that marks it as a PCI card's. */
export function isPciRom(rom: Uint8Array): boolean {
  const at = rom[PCI_DATA_POINTER] | (rom[PCI_DATA_POINTER + 1] << 8);
  return String.fromCharCode(...rom.subarray(at, at + 4)) === "PCIR";
}

function linearWindow(memory: PhysicalMemory): LinearWindow {
  const ram = memory.createDeviceRam(PLANE_SIZE);
  let unmap: (() => void) | undefined;
  return {
    bytes: ram.bytes,
    show(visible) {
      unmap?.();
      unmap = visible ? memory.mapDeviceRam(VGA_WINDOW.start, ram, Layer.OverRam) : undefined;
      // The card has filled it directly; this drops any code that was decoded from it.
      for (let at = 0; visible && at < PLANE_SIZE; at += PAGE_BYTES)
        memory.codeWatch.beforeWrite(ram.host + at, PAGE_BYTES);
    },
  };
}

/** The card is PCI, unless its firmware is for an ISA card, and so expects the frame buffer at a fixed address. */
export function installDisplay(parts: Parts, chipset: Chipset, rom: Uint8Array | undefined, onSlowWrite: () => void) {
  const { memory } = parts;
  const ram = memory.createDeviceRam(VIDEO_MEMORY);
  const vga = parts.plug(new Vga(parts.clock, ram.bytes, onSlowWrite, linearWindow(memory)));
  memory.mapDevice(VGA_WINDOW.start, PLANE_SIZE, vga.access);
  const map = (address: number) => memory.mapDeviceRam(address, ram, Layer.UnderRam);
  if (rom !== undefined && !isPciRom(rom)) {
    map(ISA_FRAME_BUFFER);
    return vga;
  }
  const expansionRom = rom && {
    size: Math.max(SMALLEST_ROM_WINDOW, 2 ** Math.ceil(Math.log2(rom.length))),
    map: (address: number) => memory.mapRom(address, rom, Layer.UnderRam),
  };
  const card = new PciFunction({
    vendor: 0x1234,
    device: 0x1111,
    revision: 0,
    classCode: 0x030000,
    bars: [{ space: "memory", size: VIDEO_MEMORY, prefetchable: true, map }],
    // Firmware looks for both bits in the card that it starts, but the VGA ports and window answer regardless.
    registers: [[Header.Command, 2, 0, Command.IoSpace | Command.MemorySpace]],
    ...(expansionRom && { expansionRom }),
  });
  chipset.attach(Slot.Vga, card);
  return vga;
}
