/** Guest memory as TypeScript reaches it: through segments and paging, throwing the `Fault` that the guest earns. */
import { Access, anyWatched, bounce, PAGE_BYTES, PagingOption, paging, Refusal, refused } from "../memory/layout.ts";
import type { PhysicalMemory } from "../memory/physical.ts";
import { drainBounce, translate } from "../memory/translate.ts";
import type { WasmFunction } from "../wasm/platform.ts";
import { Fault, hex, protection, stackFault, Vector } from "./fault.ts";
import { Attribute, engine, registers, Seg } from "./layout.ts";
import type { CpuState } from "./state.ts";
import { disarmMonitor, triggersMonitor } from "./system/monitor.ts";
import { watchMemory } from "./system/watch.ts";

const TABLE_NAMES = ["", "page table", "page directory", "page-directory-pointer table", "PML4"];
const PRESENT = 1;
const RESERVED_BIT = 8;
const CHUNK_BYTES = 64;

export function isCanonical(address: bigint): boolean {
  return BigInt.asIntN(48, address) === BigInt.asIntN(64, address);
}

/** `user` defaults to the CPL's; descriptor tables and the TSS are reached with `false`. Sizes are in bytes. */
export class LinearMemory {
  private readonly translate: WasmFunction;
  private readonly drain: WasmFunction;

  constructor(
    private readonly memory: PhysicalMemory,
    private readonly state: CpuState,
  ) {
    this.translate = memory.linker.get(translate);
    this.drain = memory.linker.get(drainBounce);
  }

  /** Checks an access against a segment register, and gives its linear address. */
  address(segment: Seg, offset: bigint, bytes: number, write: boolean): bigint {
    const register = this.state.segments[segment];
    if (this.state.codeSize === 64) {
      const linear = BigInt.asUintN(64, segment >= Seg.FS ? register.base + offset : offset);
      if (!isCanonical(linear) || !isCanonical(linear + BigInt(bytes - 1))) throw nonCanonical(segment, linear);
      return linear;
    }
    if (!register.allows(Number(offset), bytes, write)) throw this.segmentFault(segment, offset, write);
    return BigInt.asUintN(32, register.base + offset);
  }

  read(address: bigint, size: 1 | 2 | 4, user = this.user): number {
    const { view } = this.memory.heap;
    this.watch(address, size, false, user);
    const host = this.host(address, size, Access.Read, user);
    return size === 4 ? view.getUint32(host, true) : size === 2 ? view.getUint16(host, true) : view.getUint8(host);
  }

  write(address: bigint, size: 1 | 2 | 4, value: number, user = this.user): void {
    const { view } = this.memory.heap;
    this.watch(address, size, true, user);
    const host = this.host(address, size, Access.Write, user);
    if (size === 4) view.setUint32(host, value, true);
    else if (size === 2) view.setUint16(host, value, true);
    else view.setUint8(host, value);
    if (host === bounce.buffer) this.drain();
  }

  read64(address: bigint, user = this.user): bigint {
    this.watch(address, 8, false, user);
    return this.memory.heap.view.getBigUint64(this.host(address, 8, Access.Read, user), true);
  }

  write64(address: bigint, value: bigint, user = this.user): void {
    this.watch(address, 8, true, user);
    const host = this.host(address, 8, Access.Write, user);
    this.memory.heap.view.setBigUint64(host, value, true);
    if (host === bounce.buffer) this.drain();
  }

  readBytes(address: bigint, length: number, user = this.user): Uint8Array {
    this.watch(address, length, false, user);
    const bytes = new Uint8Array(length);
    for (let done = 0; done < length; done += CHUNK_BYTES) {
      const size = Math.min(CHUNK_BYTES, length - done);
      const host = this.host(address + BigInt(done), size, Access.Read, user);
      bytes.set(this.memory.heap.u8.subarray(host, host + size), done);
    }
    return bytes;
  }

  /** Writes nothing unless all of it can be written. */
  writeBytes(address: bigint, bytes: Uint8Array, user = this.user): void {
    this.watch(address, bytes.length, true, user);
    this.checkWritable(address, bytes.length, user);
    const { heap } = this.memory;
    for (let done = 0; done < bytes.length; ) {
      let chunk = bytes.subarray(done, done + CHUNK_BYTES);
      const host = this.host(address + BigInt(done), chunk.length, Access.Write, user);
      // The start of a page that is no plain memory. A watch must be shown each chunk.
      if (host === bounce.buffer && heap.get(bounce.offset) === 0 && !heap.get(anyWatched)) {
        chunk = bytes.subarray(done, done + PAGE_BYTES);
        this.memory.writePage(heap.get(bounce.firstFrame), chunk);
      } else {
        heap.u8.set(chunk, host);
        if (host === bounce.buffer) this.drain();
      }
      done += chunk.length;
    }
  }

  /** Raises the fault that writing there would. */
  checkWritable(address: bigint, length: number, user = this.user): void {
    for (let done = 0; done < length; ) {
      const at = address + BigInt(done);
      this.host(at, 1, Access.Write, user);
      done += PAGE_BYTES - Number(BigInt.asUintN(12, at));
    }
  }

  /** Shows an access to the monitor, the breakpoints and the alignment check, which comes after #GP but before #PF. */
  watch(address: bigint, bytes: number, write: boolean, user = this.user): void {
    const { state } = this;
    if (!state.get(engine.watching) || !isCanonical(address)) return;
    watchMemory(state, address, bytes, write, user);
    if (!write || !state.get(registers.monitorLife)) return;
    const physical = this.memory.mmu.physicalAddress(address, Access.Read);
    // A store across pages is taken to trigger it, wherever its second part lands.
    if (physical === undefined || (physical % PAGE_BYTES) + bytes > PAGE_BYTES) disarmMonitor(state);
    else triggersMonitor(state, physical, bytes);
  }

  /** The fault for an access that a segment's limit or rights refuse. */
  segmentFault(segment: Seg, offset: bigint, write: boolean): Fault {
    const { attributes, limit, selector } = this.state.segments[segment];
    const name = Seg[segment];
    const code = (attributes & Attribute.Code) !== 0;
    const permitted = (attributes & Attribute.Writable) !== 0;
    let reason = `the access at ${name}:${hex(offset)} runs outside the segment, whose limit is ${hex(limit)}`;
    if (!(attributes & Attribute.Present)) reason = `${name} holds a null selector`;
    else if (write && (code || !permitted)) reason = `a write through ${name}, but ${hex(selector)} is not writable`;
    else if (code && !permitted) reason = `a read through ${name}, but ${hex(selector)} is execute-only`;
    return (segment === Seg.SS ? stackFault : protection)(0, reason);
  }

  /** The fault for the translation that failed last. */
  pagingFault(segment: Seg): Fault {
    const { heap } = this.memory;
    const address = heap.getBig(refused.address);
    const why: Refusal = heap.get(refused.why);
    if (why === Refusal.NonCanonical) return nonCanonical(segment, address);
    const access = heap.get(refused.access);
    const level = heap.get(refused.level);
    const fetch = heap.get(paging.options) & PagingOption.NoExecute ? Access.Fetch : 0;
    const errorCode =
      (access & (Access.Write | Access.User | fetch)) |
      (why === Refusal.NotPresent ? 0 : PRESENT) |
      (why === Refusal.Reserved ? RESERVED_BIT : 0);
    const fault = new Fault(Vector.PF, errorCode, () => describeRefusal(address, access, why, level));
    fault.address = address;
    return fault;
  }

  private get user(): boolean {
    return this.state.cpl === 3;
  }

  private host(address: bigint, size: number, access: Access, user: boolean): number {
    const linear = this.state.longMode ? address : BigInt.asUintN(32, address);
    const host = this.translate(linear, size, user ? access | Access.User : access) >>> 0;
    if (host === 0) throw this.pagingFault(Seg.DS);
    return host;
  }
}

function nonCanonical(segment: Seg, address: bigint): Fault {
  return (segment === Seg.SS ? stackFault : protection)(0, `the address ${hex(address)} is not canonical`);
}

function describeRefusal(address: bigint, access: number, why: Refusal, level: number): string {
  const action = access & Access.Fetch ? "a fetch from" : access & Access.Write ? "a write to" : "a read of";
  const causes: Partial<Record<Refusal, string>> = {
    [Refusal.NotPresent]: `its entry in the ${TABLE_NAMES[level]} is not present`,
    [Refusal.Reserved]: `its entry in the ${TABLE_NAMES[level]} has a reserved bit set`,
    [Refusal.Supervisor]: "the page is for the supervisor and the access came from ring 3",
    [Refusal.ReadOnly]: "the page is read-only",
    [Refusal.NoExecute]: "the page is marked no-execute",
  };
  return `${action} ${hex(address)}, but ${causes[why]}`;
}
