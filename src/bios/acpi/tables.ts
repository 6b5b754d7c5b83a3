/** The ACPI 1.0 tables. */

import { hasApic } from "../../cpu/system/apic-base.ts";
import type { Board } from "../board.ts";
import { PmPort, Rtc } from "../chips.ts";
import { Ebda } from "../layout.ts";
import { PCI_IRQS } from "../pci/routing.ts";
import { ascii, checksum, dword, joined, word, zeros } from "../struct.ts";
import { dsdtBody } from "./dsdt.ts";
import { madtBody } from "./multiprocessor.ts";

const OEM_ID = ascii("TASKGT");
const SCI_IRQ = 9;

/** The three "No" flags say that the feature is absent from the fixed hardware. */
const FadtFlag = { Wbinvd: 0x01, C1: 0x04, NoPowerButton: 0x10, NoSleepButton: 0x20, NoRtcWake: 0x40 } as const;

function table(signature: string, body: readonly number[]): number[] {
  const header = joined(ascii(signature), dword(36 + body.length), 1, 0, OEM_ID);
  const bytes = joined(header, ascii("TASKGATE"), dword(1), ascii("TSKG"), dword(1), body);
  bytes[9] = checksum(bytes);
  return bytes;
}

function fadt(dsdtAddress: number): number[] {
  return table(
    "FACP",
    [
      dword(Ebda.Facs),
      dword(dsdtAddress),
      [1, 0], // INT_MODEL: multiple APIC
      word(SCI_IRQ),
      zeros(8), // No SMI_CMD: the board is always in ACPI mode.
      [PmPort.Event, 0, PmPort.Control, 0, 0, PmPort.Timer, 0, 0].flatMap(dword),
      [4, 2, 0, 4, 0, 0, 0, 0], // The lengths of those blocks
      [101, 1001].flatMap(word), // Latencies that mean no C2 and no C3
      zeros(8), // Cache flushing, throttling, day and month alarms
      [Rtc.Century, 0, 0, 0],
      dword(FadtFlag.Wbinvd | FadtFlag.C1 | FadtFlag.NoPowerButton | FadtFlag.NoSleepButton | FadtFlag.NoRtcWake),
    ].flat(),
  );
}

/** The one table that the OS writes to, so POST puts it in RAM. */
export function facs(): number[] {
  return [...ascii("FACS"), ...dword(64), ...zeros(56)];
}

/** The RSDP, followed by the read-only tables, for a physical address on a 16-byte boundary. */
export function acpiTables(address: number, board: Board): number[] {
  let bytes = zeros(32);
  const append = (contents: number[]): number => {
    const at = address + bytes.length;
    bytes = joined(bytes, contents, zeros(-contents.length & 15));
    return at;
  };
  const listed = [append(fadt(append(table("DSDT", dsdtBody(board)))))];
  if (hasApic(board.cpu.state)) listed.push(append(table("APIC", madtBody([SCI_IRQ, ...PCI_IRQS]))));
  const rsdtAddress = append(table("RSDT", listed.flatMap(dword)));
  const rsdp = [...ascii("RSD PTR "), 0, ...OEM_ID, 0, ...dword(rsdtAddress)];
  rsdp[8] = checksum(rsdp);
  return joined(rsdp, bytes.slice(rsdp.length));
}
