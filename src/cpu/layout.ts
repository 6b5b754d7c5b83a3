/** One processor's state: the one table of offsets that TypeScript and generated code share. */
import { PROCESSOR, PROCESSOR_BYTES } from "../memory/layout.ts";
import { Layout } from "../wasm/field.ts";

// biome-ignore format: a table
export enum Gpr { AX, CX, DX, BX, SP, BP, SI, DI }

// biome-ignore format: a table
export enum Seg { ES, CS, SS, DS, FS, GS, LDTR, TR }

// biome-ignore format: a table
export enum Flag {
  CF = 0x1, Reserved = 0x2, PF = 0x4, AF = 0x10, ZF = 0x40, SF = 0x80, TF = 0x100, IF = 0x200, DF = 0x400, OF = 0x800,
  IOPL = 0x3000, NT = 0x4000, RF = 0x10000, VM = 0x20000, AC = 0x40000, VIF = 0x80000, VIP = 0x100000, ID = 0x200000,
}
export const ARITHMETIC_FLAGS = Flag.CF | Flag.PF | Flag.AF | Flag.ZF | Flag.SF | Flag.OF;

// biome-ignore format: a table
export enum Cr0 {
  PE = 0x1, MP = 0x2, EM = 0x4, TS = 0x8, ET = 0x10, NE = 0x20, WP = 0x10000, AM = 0x40000,
  NW = 0x20000000, CD = 0x40000000, PG = 0x80000000,
}

// biome-ignore format: a table
export enum Cr4 {
  VME = 0x1, PVI = 0x2, TSD = 0x4, DE = 0x8, PSE = 0x10, PAE = 0x20, MCE = 0x40, PGE = 0x80, PCE = 0x100,
  OSFXSR = 0x200, OSXMMEXCPT = 0x400,
}

// biome-ignore format: a table
export enum Efer { SCE = 0x1, LME = 0x100, LMA = 0x400, NXE = 0x800 }

/** The bits of IA32_MISC_ENABLE that hide CPUID's leaves above 2, and the execute-disable bit. */
export const MiscEnable = { LimitCpuid: 1n << 22n, NoXd: 1n << 34n } as const;

/** Bits 8 to 23 of a descriptor's upper half, less the limit. A null selector leaves `Present` clear. */
export enum Attribute {
  Accessed = 0x1,
  /** For code: readable. */
  Writable = 0x2,
  /** For code: conforming. */
  ExpandDown = 0x4,
  Code = 0x8,
  Type = 0xf,
  /** The S bit. */
  CodeOrData = 0x10,
  Dpl = 0x60,
  Present = 0x80,
  Available = 0x1000,
  Long = 0x2000,
  Big = 0x4000,
  Granular = 0x8000,
}

/** What code may assume of the processor, derived by `refreshMode`. It is part of the code cache's key. */
export enum Mode {
  Code32 = 0x1,
  Code64 = 0x2,
  Stack32 = 0x4,
  Cpl = 0x18,
  /** Protected or long mode, and not virtual-8086. */
  Protected = 0x20,
  Virtual8086 = 0x40,
  /** 32-bit code, with CS, SS, DS and ES spanning all 4 GiB from 0 and the last three writable. */
  Flat = 0x80,
}
export const MODE_CPL_SHIFT = 3;

/** Why instructions are run one by one; see `system/watch.ts`. */
// biome-ignore format: a table
export enum Watch { Step = 0x1, Breakpoints = 0x2, Alignment = 0x4 }

/** In a field that holds an instruction count. */
export const NEVER = -1;

const layout = new Layout(PROCESSOR);

/** These can stand for a register in the interpreter's steps, which have one byte for its address. */
const zero = layout.field(64);
const one = layout.field(64);
const blockIp = layout.field(64);

/** See `isa/flags.ts`. The host's instructions are shorter for addresses below 128. */
export const lazyFlags = {
  result: layout.field(64),
  operand: layout.field(64),
  kind: layout.field(32),
};

/** What the guest can observe lies from here to `ARCHITECTURAL_END`, and is the same on both engines. */
export const ARCHITECTURAL_START = layout.area(0);

export const gprs = layout.fields(16, 64);
export const XMM = layout.area(16 * 16);

export const registers = {
  /** While a block runs, this is not kept up to date; see `Emitter.nextIp`. */
  rip: layout.field(64),
  /** Without the arithmetic flags, which are in `lazyFlags`. */
  eflags: layout.field(32),
  cpl: layout.field(32),
  mode: layout.field(32),
  cr0: layout.field(32),
  cr2: layout.field(64),
  cr3: layout.field(64),
  cr4: layout.field(32),
  cr8: layout.field(32),
  efer: layout.field(32),
  gdtBase: layout.field(64),
  gdtLimit: layout.field(32),
  idtBase: layout.field(64),
  idtLimit: layout.field(32),
  debug: layout.fields(8, 64),
  /** One NMI can wait. From the delivery of one until the next IRET, no other is taken. */
  nmiPending: layout.field(32),
  nmiBlocked: layout.field(32),
  /** The causes of a #DB that is yet to be delivered, as DR6 will show them. */
  debugTraps: layout.field(32),
  /** The physical line that MONITOR named, and for how many more instructions it stays armed. */
  monitoredLine: layout.field(32),
  monitorLife: layout.field(32),
  /** Derived from `msrs.eventSelects`: whether a performance counter counts in some rings only. */
  countsByRing: layout.field(32),
  /** Each of these three holds while the instruction count equals it. The shadow of STI holds off INTR. */
  shadowAt: layout.field(64),
  /** The shadow of MOV SS and POP SS also holds off NMI and #DB. */
  stackShadowAt: layout.field(64),
  /** RF, which is therefore never in `eflags`. */
  resumeAt: layout.field(64),
};

const segment = new Layout();
export const segmentFields = {
  base: segment.field(64),
  /** In bytes, after scaling. */
  limit: segment.field(32),
  selector: segment.field(16),
  attributes: segment.field(16),
  /** Derived by `loadSegment`: an access is allowed if `(offset - low) mod 2^32 + bytes <= span`. */
  low: segment.field(32),
  readSpan: segment.field(64),
  writeSpan: segment.field(64),
};
export const SEGMENT_BYTES = segment.end;
const SEGMENTS = layout.area(8 * SEGMENT_BYTES);
export const segmentAt = (index: Seg): number => SEGMENTS + index * SEGMENT_BYTES;

export const msrs = {
  star: layout.field(64),
  lstar: layout.field(64),
  cstar: layout.field(64),
  fmask: layout.field(64),
  kernelGsBase: layout.field(64),
  sysenterCs: layout.field(64),
  sysenterEsp: layout.field(64),
  sysenterEip: layout.field(64),
  /** Added to the ticks of the guest's clock to give the time-stamp counter. */
  tscOffset: layout.field(64),
  miscEnable: layout.field(64),
  apicBase: layout.field(64),
  machineCheckStatus: layout.field(64),
  /** CTL, STATUS, ADDR and MISC of each of six banks. */
  machineCheckBanks: layout.fields(24, 64),
  microcodeRevision: layout.field(64),
  pat: layout.field(64),
  /** See `system/counters.ts`. */
  counters: layout.fields(2, 64),
  eventSelects: layout.fields(2, 64),
  mtrrDefaultType: layout.field(64),
  mtrrFixed: layout.fields(11, 64),
  /** Pairs of a base and a mask. */
  mtrrVariable: layout.fields(16, 64),
};

/** Routines change the x87 fields, so generated code reaches all but `mxcsr` by raw loads and stores alone. */
export const fpu = {
  mxcsr: layout.field(32),
  control: layout.field(32),
  /** Without TOP, and without ES and B, which follow from the flags and their masks. */
  status: layout.field(32),
  top: layout.field(32),
  /** A byte for each of R0 to R7: 1 if it holds a value, 0 if it is empty. */
  occupied: layout.field(64),
  lastIp: layout.field(64),
  lastData: layout.field(64),
  lastCodeSelector: layout.field(16),
  lastDataSelector: layout.field(16),
  lastOpcode: layout.field(16),
  /** The level of IGNNE#, where 1 is asserted. */
  ignoringErrors: layout.field(16),
};
/** R0 to R7, which are also MM0 to MM7, as FXSAVE lays a register out: significand, sign and exponent, six zeros. */
export const FLOAT_REGISTERS = layout.area(8 * 16);

export const ARCHITECTURAL_END = layout.area(0);

/** The engines' own working state. */
export const engine = {
  /** The instruction count at which `budget` reaches 0. */
  sliceEnd: layout.field(64),
  budget: layout.field(32),
  /** Set to end the slice after the current interpreted instruction. */
  stop: layout.field(32),
  /** The `Model`, and the bits of EFLAGS that it lacks. Neither ever changes. */
  model: layout.field(32),
  absentFlags: layout.field(32),
  /** A set of `Watch`es. While it is not empty, no access may work on memory in place. */
  watching: layout.field(32),
  /** The level of the INTR pin. */
  interruptPending: layout.field(32),
  /** Set when the guest reads something that changes with time alone, which idle detection must know. */
  sawTime: layout.field(32),
  /** Clock ticks are `ticksAtBase + ((count - countAtBase) * tickRate >> TICK_RATE_SHIFT)`. */
  countAtBase: layout.field(64),
  ticksAtBase: layout.field(64),
  tickRate: layout.field(64),
  /** Always 0: the register of an address that has no base or no index, and the key of block 0, which is none. */
  zero,
  /** Always 1, to be scaled. */
  one,
  /** The interpreted block: its RIP, its first step, and the step that last called TypeScript. */
  blockIp,
  firstStep: layout.field(32),
  currentStep: layout.field(32),
  /** The step before which to stop, or an `EarlyEnd`. */
  endStep: layout.field(32),
  /** The segment of the latest slow access; if its limit or rights refused it, the `Access` and the offset. */
  accessSegment: layout.field(32),
  segmentRefused: layout.field(32),
  refusedOffset: layout.field(32),
  hostArguments: layout.fields(6, 64),
  hostResult: layout.field(64),
  /** The upper half of a result that is a vector. */
  hostResultHigh: layout.field(64),
  interpreted: layout.field(64),
  /** Zero keeps the dispatcher out of compiled code. */
  useCompiled: layout.field(32),
  untilSample: layout.field(32),
  /** The dispatcher's guess at the next block, when no interpreted block leads to it. */
  firstGuess: layout.field(32),
  /** Whether a tap wants to see each block as it is decoded. */
  tapped: layout.field(32),
};
/** Holds an image of the x87 state on its way to or from guest memory that cannot be reached in place. */
export const FLOAT_IMAGE = layout.area(512);
export const TICK_RATE_SHIFT = 16;

if (layout.end > PROCESSOR + PROCESSOR_BYTES) throw new RangeError("the processor's state has outgrown its area");
