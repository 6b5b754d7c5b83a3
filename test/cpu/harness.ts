/**
 * A bare processor with RAM, for tests of instructions.
 *
 *     describe.each(ENGINES)("on the %s", (engine) => {
 *       test("a division by zero raises #DE", () => {
 *         const bench = benchFor(engine).setUp({ bits: 64, ring: 3 });
 *         expect(bench.run("xor ecx, ecx\n div ecx").fault).toEqual({ vector: Vector.DE });
 *       });
 *     });
 */
import { Cpu } from "../../src/cpu/cpu.ts";
import { assemble } from "../../src/cpu/decode/assembler.ts";
import { Fault, Vector } from "../../src/cpu/fault.ts";
import type { BackgroundCompiler } from "../../src/cpu/jit/background.ts";
import { Attribute, Cr0, Cr4, Efer, Flag, Gpr, registers, Seg } from "../../src/cpu/layout.ts";
import type { Width } from "../../src/cpu/mode.ts";
import type { ModelName } from "../../src/cpu/models.ts";
import type { CpuBus } from "../../src/cpu/processor.ts";
import type { CpuState, Segment } from "../../src/cpu/state.ts";
import { PAGE_BYTES, PagingMode, PagingOption } from "../../src/memory/layout.ts";
import { PhysicalMemory } from "../../src/memory/physical.ts";

export const ENGINES = ["interpreter", "jit"] as const;
export type Engine = (typeof ENGINES)[number];

export const RAM_BYTES = 4 << 20;
export const HLT = 0xf4;

/** Addresses are the same in every mode: all segments start at 0, and paging maps all RAM to itself. */
export const GDT = 0x600;
export const TSS = 0x800;
export const IDT = 0x1000;
/** One page. */
export const CODE = 0x8000;
/** Cleared by `setUp`, up to `STACK_TOP`. */
export const DATA = 0xa000;
export const STACK_TOP = 0xf000;
/** A HLT for each vector. */
const HANDLERS = 0x2000;
const HANDLER_STACK_TOP = 0x4000;
/** The page tables, one after another, and then the three higher levels. */
export const PAGE_TABLES = 0x100000;
const [DIRECTORY, POINTER_TABLE, PML4] = [0x102000, 0x103000, 0x104000];

// biome-ignore format: a table
export enum Selector { Code = 0x08, Data = 0x10, UserData = 0x1b, UserCode = 0x23, Tss = 0x28 }

// biome-ignore format: a table
export enum Page { Present = 1, Writable = 2, User = 4, Open = 7 }

export interface Setup {
  /** Real mode, flat protected mode or 64-bit mode. */
  readonly bits: Width;
  readonly ring?: 0 | 3;
  /** Always on in 64-bit mode. */
  readonly paging?: boolean;
}

export interface RunOptions {
  /** Where the code goes instead of `CODE`. The rest of its page is filled with HLT. */
  readonly origin?: number;
  /** The pages to enter in the TLB first, so that compiled code need not leave them to the interpreter. */
  readonly warm?: readonly number[];
  readonly budget?: number;
}

export interface Outcome {
  /** Of the HLT that ended the run, or as the exception saved it. */
  readonly ip: bigint;
  /** An exception or a software interrupt. The registers are put back as they were before its delivery. */
  readonly fault?: { readonly vector: number; readonly errorCode?: number };
}

const WITH_ERROR_CODE = [Vector.DF, Vector.TS, Vector.NP, Vector.SS, Vector.GP, Vector.PF, Vector.AC];
const DATA_PAGES = Array.from({ length: (STACK_TOP - DATA) / PAGE_BYTES }, (_, index) => DATA + index * PAGE_BYTES);
const DATA_SEGMENT = Attribute.Present | Attribute.CodeOrData | Attribute.Writable | Attribute.Accessed;
const BUSY_TSS = Attribute.Present | 0xb;
const TSS_LIMIT = 0x67;
/** Present, and open to INT from ring 3. */
const INTERRUPT_GATE = 0xee;

export const PASSIVE_PORTS = { first: 0x3c4, count: 4 };

export class Bench {
  readonly memory = new PhysicalMemory(RAM_BYTES);
  /** Nothing is connected, until a test replaces a method. */
  readonly bus: CpuBus = {
    readPort: (_port, size) => 2 ** (8 * size) - 1,
    writePort: () => {},
    passivePorts: PASSIVE_PORTS,
    writePassivePort: () => false,
    isSteadyPort: () => false,
    acknowledgeInterrupt: () => 0xff,
    firmwareCall: () => false,
    setFloatError: () => {},
    setTaskPriority: () => {},
    placeApic: () => {},
  };
  readonly cpu: Cpu;
  readonly state: CpuState;
  private setup: Setup = { bits: 16 };

  constructor(
    readonly engine: Engine,
    compileThreshold = 0,
    model?: ModelName,
    background?: BackgroundCompiler,
  ) {
    this.cpu = new Cpu(this.memory, this.bus, { engine, model, compileThreshold, background });
    this.state = this.cpu.state;
  }

  /** Resets the processor and enters a mode, with x87 and SSE enabled and every register but the stack pointer 0. */
  setUp(setup: Setup): this {
    const { state } = this;
    const { bits, ring = 0 } = setup;
    this.setup = setup;
    this.cpu.reset();
    this.memory.write(DATA, new Uint8Array(STACK_TOP - DATA));
    this.memory.write(HANDLERS, new Uint8Array(256).fill(HLT));
    state.cr0 = Cr0.ET | Cr0.MP | Cr0.NE | (bits > 16 ? Cr0.PE : 0);
    state.set(registers.cr4, Cr4.OSFXSR | Cr4.OSXMMEXCPT | (bits === 64 ? Cr4.PAE : 0));
    if (bits === 64 || setup.paging) this.enablePaging();
    if (bits > 16) this.writeDescriptors();
    this.writeInterruptTable();
    for (const index of [Seg.ES, Seg.SS, Seg.DS, Seg.FS, Seg.GS]) {
      state.segments[index].load(this.segment(ring === 3 ? Selector.UserData : Selector.Data));
    }
    state.segments[Seg.CS].load(this.segment(ring === 3 ? Selector.UserCode : Selector.Code));
    state.cpl = ring;
    for (let index = 0; index < 16; index++) state.setGpr(index, index === Gpr.SP ? BigInt(STACK_TOP) : 0n);
    return this;
  }

  /** Runs assembly or bytes until a HLT or an exception. It may be called again, to go on from the state it leaves. */
  run(program: string | ArrayLike<number>, options: RunOptions = {}): Outcome {
    const { origin = CODE, warm = DATA_PAGES, budget = 1_000_000 } = options;
    const { cpu, state } = this;
    const bytes = typeof program === "string" ? assemble(program, { origin, bits: this.setup.bits }).bytes : program;
    const pageStart = origin - (origin % PAGE_BYTES);
    const image = new Uint8Array(Math.ceil((origin - pageStart + bytes.length + 1) / PAGE_BYTES) * PAGE_BYTES);
    image.fill(HLT).set(bytes, origin - pageStart);
    // Code that is unchanged stays compiled.
    if (Buffer.compare(image, this.memory.read(pageStart, image.length)) !== 0) this.memory.write(pageStart, image);
    for (const address of warm) this.warm(address);
    state.rip = BigInt(origin) - state.segments[Seg.CS].base;
    cpu.status = "running";
    cpu.run(budget);
    return this.outcome();
  }

  /** Little-endian, at a physical address. */
  peek(address: number, bytes: number): bigint {
    return this.memory.read(address, bytes).reduceRight((value, each) => (value << 8n) | BigInt(each), 0n);
  }

  poke(address: number, bytes: number, value: bigint | number): void {
    const byteAt = (_: unknown, index: number): number => Number((BigInt(value) >> BigInt(8 * index)) & 0xffn);
    this.memory.write(address, Uint8Array.from({ length: bytes }, byteAt));
  }

  /** Changes the page-table entry of an address in RAM. */
  mapPage(linear: number, flags: number, physical = linear): void {
    const size = this.entryBytes;
    this.poke(PAGE_TABLES + Math.floor(linear / PAGE_BYTES) * size, size, physical - (physical % PAGE_BYTES) + flags);
    this.memory.mmu.invalidate(BigInt(linear));
  }

  /** Enters a page in the TLB, for writing too if that is allowed. */
  warm(linear: number): void {
    try {
      this.cpu.linear.read(BigInt(linear), 1);
      this.cpu.linear.checkWritable(BigInt(linear), 1);
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
    }
  }

  private get entryBytes(): number {
    return this.setup.bits === 64 ? 8 : 4;
  }

  private enablePaging(): void {
    const { state, entryBytes } = this;
    const long = this.setup.bits === 64;
    const tables = new DataView(new ArrayBuffer(PML4 + PAGE_BYTES - PAGE_TABLES));
    const point = (table: number, first: number, count: number): void => {
      for (let i = 0; i < count; i++) {
        tables.setUint32(table - PAGE_TABLES + i * entryBytes, first + i * PAGE_BYTES + Page.Open, true);
      }
    };
    point(PAGE_TABLES, 0, RAM_BYTES / PAGE_BYTES);
    point(DIRECTORY, PAGE_TABLES, long ? 2 : 1);
    point(POINTER_TABLE, DIRECTORY, 1);
    point(PML4, POINTER_TABLE, 1);
    this.memory.write(PAGE_TABLES, new Uint8Array(tables.buffer));
    const root = BigInt(long ? PML4 : DIRECTORY);
    state.setBig(registers.cr3, root);
    state.cr0 |= Cr0.PG | Cr0.WP;
    if (long) state.efer = Efer.LME | Efer.LMA;
    this.memory.mmu.configure(long ? PagingMode.Long : PagingMode.Legacy, PagingOption.WriteProtect);
    this.memory.mmu.setRoot(root);
  }

  private segment(selector: Selector): Segment {
    const { bits } = this.setup;
    if (selector === Selector.Tss) return { selector, base: BigInt(TSS), limit: TSS_LIMIT, attributes: BUSY_TSS };
    const code = selector === Selector.Code || selector === Selector.UserCode;
    const type = DATA_SEGMENT | (code && bits > 16 ? Attribute.Code : 0);
    if (bits === 16) return { selector: 0, base: 0n, limit: 0xffff, attributes: type };
    const size = code && bits === 64 ? Attribute.Long : Attribute.Big;
    return {
      selector,
      base: 0n,
      limit: 0xffffffff,
      attributes: type | ((selector & 3) << 5) | size | Attribute.Granular,
    };
  }

  private writeDescriptors(): void {
    const { state } = this;
    this.memory.write(GDT, new Uint8Array(TSS + TSS_LIMIT + 1 - GDT));
    for (const selector of [Selector.Code, Selector.Data, Selector.UserData, Selector.UserCode, Selector.Tss]) {
      const { base, limit, attributes } = this.segment(selector);
      this.poke(GDT + (selector & ~7), 4, Number(base) * 0x10000 + (limit & 0xffff));
      this.poke(GDT + (selector & ~7) + 5, 2, attributes | (limit > 0xffff ? 0xf00 : 0));
    }
    state.set(registers.gdtBase, GDT);
    state.set(registers.gdtLimit, TSS - GDT - 1);
    this.poke(TSS + 4, 4, HANDLER_STACK_TOP);
    if (this.setup.bits === 64) this.poke(TSS + 0x24, 8, HANDLER_STACK_TOP);
    else this.poke(TSS + 8, 2, Selector.Data);
    this.poke(TSS + 0x66, 2, TSS_LIMIT + 1);
    state.segments[Seg.TR].load(this.segment(Selector.Tss));
  }

  /** In 64-bit mode every gate names the first interrupt stack, so RSP may hold anything. */
  private writeInterruptTable(): void {
    const { bits } = this.setup;
    const gateBytes = bits / 4;
    const table = new DataView(new ArrayBuffer(256 * gateBytes));
    for (let vector = 0; vector < 256; vector++) {
      table.setUint16(vector * gateBytes, HANDLERS + vector, true);
      if (bits === 16) continue;
      table.setUint16(vector * gateBytes + 2, Selector.Code, true);
      table.setUint16(vector * gateBytes + 4, (INTERRUPT_GATE << 8) | Number(bits === 64), true);
    }
    const base = bits === 16 ? 0 : IDT;
    this.memory.write(base, new Uint8Array(table.buffer));
    this.state.set(registers.idtBase, base);
    this.state.set(registers.idtLimit, table.byteLength - 1);
  }

  /** How a run that has reached a HLT ended. */
  outcome(): Outcome {
    const { cpu, state } = this;
    if (cpu.status !== "halted") throw new Error(`the processor is ${cpu.status} at ${cpu.describeLocation()}`);
    const vector = Number(state.segments[Seg.CS].base + state.rip - 1n) - HANDLERS;
    if (vector < 0 || vector > 255) return { ip: state.rip - 1n };
    const errorCode = this.unwind(this.setup.bits > 16 && WITH_ERROR_CODE.includes(vector));
    const ip = state.rip;
    // In ring 3 the closing HLT raises #GP.
    if (vector === Vector.GP && state.cpl === 3 && ip < RAM_BYTES && this.peek(Number(ip), 1) === BigInt(HLT)) {
      return { ip };
    }
    return { ip, fault: errorCode === undefined ? { vector } : { vector, errorCode } };
  }

  /** Does what IRET would, and gives the error code. */
  private unwind(hasErrorCode: boolean): number | undefined {
    const { state } = this;
    const { bits } = this.setup;
    const [cs, ss] = [state.segments[Seg.CS], state.segments[Seg.SS]];
    const pop = (): bigint => {
      const top = BigInt.asUintN(state.stackSize, state.gpr(Gpr.SP));
      state.setGpr(Gpr.SP, state.gpr(Gpr.SP) - top + BigInt.asUintN(state.stackSize, top + BigInt(bits / 8)));
      return this.peek(Number(ss.base + top), bits / 8);
    };
    const errorCode = hasErrorCode ? Number(pop()) : undefined;
    state.rip = pop();
    const selector = Number(pop() & 0xffffn);
    state.eflags = Number(pop()) & ~Flag.RF;
    if (bits === 16) {
      cs.load({ ...cs.copy(), selector, base: BigInt(selector << 4) });
      return errorCode;
    }
    if (bits === 64 || (selector & 3) !== 0) {
      const [stackPointer, stackSelector] = [pop(), pop()];
      state.setGpr(Gpr.SP, stackPointer);
      ss.load(this.segment(Number(stackSelector & 0xffffn)));
    }
    cs.load({ ...this.segment(selector & 3 ? Selector.UserCode : Selector.Code), selector });
    state.cpl = selector & 3;
    return errorCode;
  }
}

const benches = new Map<Engine, Bench>();

/** One for each engine, since a new processor is costly. */
export function benchFor(engine: Engine): Bench {
  const bench = benches.get(engine) ?? new Bench(engine);
  benches.set(engine, bench);
  return bench;
}
