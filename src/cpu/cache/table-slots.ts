import { type Linker, TABLE_LENGTH } from "../../wasm/linker.ts";
import type { WasmFunction } from "../../wasm/platform.ts";
import { FIRST_FREE_SLOT } from "./layout.ts";

/** Shares the function table out between the interpreter's rare handlers and compiled regions. */
export class TableSlots {
  private free: number[] = [];
  private end = FIRST_FREE_SLOT;

  constructor(private readonly linker: Linker) {}

  get room(): number {
    return TABLE_LENGTH - this.end + this.free.length;
  }

  take(value: WasmFunction | null): number {
    const slot = this.free.pop() ?? this.end++;
    this.linker.table.set(slot, value);
    return slot;
  }

  release(slot: number): void {
    this.linker.table.set(slot, null);
    this.free.push(slot);
  }

  clear(): void {
    while (this.end > FIRST_FREE_SLOT) this.linker.table.set(--this.end, null);
    this.free = [];
  }
}
