/** Stands between the processor and video memory, so that text cannot come and go without anyone having seen it. */

import type { TextScreen } from "../devices/vga/text-screen.ts";
import type { Vga } from "../devices/vga/vga.ts";
import type { MemoryDevice } from "../memory/physical.ts";

export const TEXT_MEMORY = { start: 0xb0000, size: 0x10000 } as const;
/** Where scrolling and clearing begin. */
const TOP_LEFT_CELL = 0xb8000;
/** Half of an 80x25 screen, in bytes. Scrolling or clearing writes more. */
const BURST_BYTES = 2000;
const MOST_KEPT_SCREENS = 8;

export class ScreenWatch implements MemoryDevice {
  /** To text memory, since the scheduler last cleared the count. */
  bytesWritten = 0;
  /** Whether the latest of those came from a firmware service, which leaves no scroll half done. */
  isSettled = false;
  /** The screen as it was each time the guest began to write over it. Whoever looks takes them away. */
  readonly overwritten: TextScreen[] = [];
  private keptChanges = -1;

  constructor(
    private readonly vga: Vga,
    private readonly onBurst: () => void,
  ) {}

  /** Whether so much of the screen was rewritten that someone waiting for text should look now. */
  get hasBurst(): boolean {
    return this.bytesWritten >= BURST_BYTES;
  }

  read(address: number, size: number): number {
    return this.vga.readMemory(address, size);
  }

  write(address: number, size: number, value: number): void {
    if (address === TOP_LEFT_CELL) this.keepScreen();
    this.vga.writeMemory(address, size, value);
    this.count(size);
  }

  writeBlock(address: number, bytes: Uint8Array): void {
    if (address === TOP_LEFT_CELL) this.keepScreen();
    this.vga.access.writeBlock(address, bytes);
    this.count(bytes.length);
  }

  private keepScreen(): void {
    const { vga, overwritten } = this;
    if (vga.changes === this.keptChanges || overwritten.length >= MOST_KEPT_SCREENS) return;
    this.keptChanges = vga.changes;
    overwritten.push(vga.screen());
  }

  private count(bytes: number): void {
    const hadBurst = this.hasBurst;
    this.bytesWritten += bytes;
    this.isSettled = false;
    if (this.hasBurst && !hadBurst) this.onBurst();
  }
}
