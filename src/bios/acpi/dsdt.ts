/** The DSDT's objects: the processor, the PCI bus with its interrupt links, the ISA devices, and soft off. */

import type { Board } from "../board.ts";
import { PARALLEL_PORT, SERIAL_PORTS, SLEEP_TYPE_S5 } from "../chips.ts";
import { ISA_BRIDGE } from "../pci/config.ts";
import { FIRST_LINK, LINK_IRQS, linkOf, PCI_IRQS, PINS, ROUTED_DEVICES } from "../pci/routing.ts";
import { PciWindow } from "../pci/setup.ts";
import { joined } from "../struct.ts";
import * as aml from "./aml.ts";
import { type Aml, device, eisaId, integer, method, name, packageOf, path } from "./aml.ts";
import { busNumbers, dma, io, ioWindow, irq, memoryWindow, resourceTemplate, sharedInterrupt } from "./resources.ts";

const LINK_NAMES = ["LNKA", "LNKB", "LNKC", "LNKD"];
const ROUTE_DISABLED = 0x80;
/** Results of _STA. */
const Presence = { Disabled: 0x09, Enabled: 0x0b } as const;
/** Where an extended interrupt descriptor has its first number. */
const FIRST_INTERRUPT = 5;
const ALL_FUNCTIONS = 0xffff;

function identify(id: string, ...resources: Aml[]): Aml[] {
  return [name("_HID", eisaId(id)), name("_CRS", resourceTemplate(resources))];
}

function isaDevices({ serialPorts, floppies }: Board): Aml[] {
  const serial = SERIAL_PORTS.slice(0, serialPorts).map((uart, index) =>
    device(`COM${index + 1}`, [
      ...identify("PNP0501", io(uart.port, 8), irq(uart.irq)),
      name("_UID", integer(index + 1)),
    ]),
  );
  const floppy = device("FDC", identify("PNP0700", io(0x3f2, 4), io(0x3f7, 1), irq(6), dma(2)));
  return [
    device("PIC", identify("PNP0000", io(0x20, 2), io(0xa0, 2), irq(2))),
    device("TMR", identify("PNP0100", io(0x40, 4), irq(0))),
    device("DMAC", identify("PNP0200", io(0x00, 0x10), io(0x81, 0x0f), io(0xc0, 0x20), dma(4))),
    device("RTC", identify("PNP0B00", io(0x70, 2), irq(8))),
    device("SPKR", identify("PNP0800", io(0x61, 1))),
    device("FPU", identify("PNP0C04", io(0xf0, 1), irq(13))),
    device("KBD", identify("PNP0303", io(0x60, 1), io(0x64, 1), irq(1))),
    device("MOU", identify("PNP0F13", irq(12))),
    device("LPT1", identify("PNP0400", io(PARALLEL_PORT.port, 8), irq(PARALLEL_PORT.irq))),
    device("MBRD", identify("PNP0C02", io(0x92, 1), io(0x4d0, 2))),
    ...(floppies.length > 0 ? [floppy] : []),
    ...serial,
  ];
}

/** A link's methods read and write its route control register in the ISA bridge. */
function link(index: number): Aml {
  const route = path("\\_SB", "PCI0", "ISA", `PRQ${index}`);
  const disabled = aml.and(route, integer(ROUTE_DISABLED));
  return device(LINK_NAMES[index], [
    name("_HID", eisaId("PNP0C0F")),
    name("_UID", integer(index)),
    name("_PRS", resourceTemplate([sharedInterrupt(PCI_IRQS)])),
    method("_STA", 0, [
      aml.when(disabled, [aml.give(integer(Presence.Disabled))]),
      aml.give(integer(Presence.Enabled)),
    ]),
    method("_DIS", 0, [aml.store(aml.or(route, integer(ROUTE_DISABLED)), route)]),
    method("_CRS", 0, [
      name("RSRC", resourceTemplate([sharedInterrupt([0])])),
      aml.dwordField(path("RSRC"), FIRST_INTERRUPT, "LINE"),
      aml.when(aml.not(disabled), [aml.store(route, path("LINE"))]),
      aml.give(path("RSRC")),
    ]),
    method("_SRS", 1, [aml.dwordField(aml.ARG0, FIRST_INTERRUPT, "LINE"), aml.store(path("LINE"), route)]),
  ]);
}

function pciBus(board: Board): Aml {
  const routes = ROUTED_DEVICES.flatMap((number) =>
    PINS.map((pin) =>
      packageOf([
        integer((number << 16) | ALL_FUNCTIONS),
        integer(pin),
        path(LINK_NAMES[linkOf(number, pin)]),
        integer(0),
      ]),
    ),
  );
  const windows = [
    busNumbers(0, 0x100),
    io(0xcf8, 8),
    ioWindow(0, 0xcf8),
    ioWindow(0xd00, 0x10000),
    memoryWindow(0xa0000, 0xc0000),
    memoryWindow(PciWindow.Memory.start, PciWindow.Memory.end),
  ];
  const registers = LINK_IRQS.map((_, index) => `PRQ${index}`);
  return device("PCI0", [
    ...identify("PNP0A03", ...windows),
    name("_UID", integer(0)),
    name("_PRT", packageOf(routes)),
    device("ISA", [
      name("_ADR", integer((ISA_BRIDGE >> 3) << 16)),
      aml.configurationBytes("PIRQ", FIRST_LINK, registers),
      ...isaDevices(board),
    ]),
  ]);
}

export function dsdtBody(board: Board): Aml {
  return joined(
    aml.scope("_PR", [aml.processor("CPU0", 0)]),
    aml.scope("_SB", [pciBus(board), ...LINK_NAMES.map((_, index) => link(index))]),
    name("_S5", packageOf([SLEEP_TYPE_S5, SLEEP_TYPE_S5, 0, 0].map(integer))),
  );
}
