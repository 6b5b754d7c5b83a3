import type { PhysicalMemory } from "../memory/physical.ts";
import type { FaultLog } from "./fault-log.ts";
import type { LinearMemory } from "./linear.ts";
import type { CpuState } from "./state.ts";

/** The processor's pins. Sizes are 1, 2 or 4 bytes. */
export interface CpuBus {
  readPort(port: number, size: 1 | 2 | 4): number;
  writePort(port: number, size: 1 | 2 | 4, value: number): void;
  /** The ports for which `writePassivePort` is tried first. */
  readonly passivePorts?: { readonly first: number; readonly count: number };
  /** A write that neither looks at the clock nor stops the processor. Gives false, with no effect, if this is none. */
  writePassivePort?(port: number, size: number, value: number): boolean;
  /** Whether reading the port now would change nothing, and gives a value that mere time does not change. */
  isSteadyPort(port: number): boolean;
  /** Gives the vector. */
  acknowledgeInterrupt(): number;
  /** False if no firmware lies at that address, which makes the opcode invalid. */
  firmwareCall(service: number, physicalAddress: number): boolean;
  /** To the local APIC: a write to CR8, and one to IA32_APIC_BASE, whose address is undefined if it disables it. */
  setTaskPriority(tpr: number): void;
  placeApic(address: number | undefined): void;
  /** FERR#. */
  setFloatError(level: boolean): void;
}

/** What the parts of the processor that are plain TypeScript work on. */
export interface Processor {
  readonly state: CpuState;
  readonly linear: LinearMemory;
  readonly memory: PhysicalMemory;
  readonly bus: CpuBus;
  readonly faultLog: FaultLog;
  /** How many instructions have run, not counting one that is running. */
  readonly instructions: number;
  /** RIP of the instruction that is running. `state.rip` is already that of the next. */
  readonly instructionIp: bigint;
  /** The clock that the time-stamp counter follows, before `msrs.tscOffset`. */
  ticks(): bigint;
  readPort(port: number, size: 1 | 2 | 4): number;
  writePort(port: number, size: 1 | 2 | 4, value: number): void;
  /** Waits for an interrupt, after this instruction. */
  halt(): void;
  /** RF, as it stands between instructions. Setting it in an instruction sets it for the next. */
  resumeFlag: boolean;
}

/** Part of an instruction that is plain TypeScript. Arguments arrive zero-extended. It may throw a `Fault`. */
// biome-ignore lint/suspicious/noConfusingVoidType: most return nothing
export type HostWork = (cpu: Processor, ...args: bigint[]) => bigint | number | void;
// biome-ignore lint/suspicious/noConfusingVoidType: most work gives nothing
export type NarrowWork = (cpu: Processor, first: number, second: number) => number | void;
