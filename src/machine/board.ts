/** The motherboard: which chips there are, and how they are wired. */

import { type Bios, createBios, KernelError } from "../bios/index.ts";
import type { RomImage } from "../bios/rom/common.ts";
import { Cpu } from "../cpu/cpu.ts";
import type { BackgroundCompiler } from "../cpu/jit/background.ts";
import type { ModelName } from "../cpu/models.ts";
import { AcpiHardware } from "../devices/acpi.ts";
import { IO_APIC_PINS } from "../devices/apic/io-apic.ts";
import { CoprocessorError } from "../devices/coprocessor-error.ts";
import { connectDebugConsole, connectExitPort } from "../devices/debug-ports.ts";
import { FirmwareConfig } from "../devices/firmware-config.ts";
import { KeyboardController } from "../devices/keyboard/i8042.ts";
import { Keyboard } from "../devices/keyboard/keyboard.ts";
import { Mouse } from "../devices/keyboard/mouse.ts";
import { ParallelPort } from "../devices/parallel.ts";
import { Pit } from "../devices/pit.ts";
import { PortB } from "../devices/port-b.ts";
import { PortBus } from "../devices/ports.ts";
import { Rtc } from "../devices/rtc.ts";
import { SystemControl } from "../devices/system-control.ts";
import { TEST_MEMORY, TestDevice } from "../devices/test-device.ts";
import { type SavedTimer, TimerQueue } from "../devices/timers.ts";
import { Uart } from "../devices/uart.ts";
import { DRAWING_PORTS, type Vga } from "../devices/vga/vga.ts";
import { PhysicalMemory } from "../memory/physical.ts";
import { Chipset } from "./chipset.ts";
import { configureCmos } from "./cmos.ts";
import { DelayLoops } from "./delay-loops.ts";
import { installDisplay, isPciRom } from "./display.ts";
import { Drives } from "./drives.ts";
import { Interrupts } from "./interrupts.ts";
import type { Media } from "./media.ts";
import type { MachineOptions } from "./options.ts";
import type { Chip, Parts } from "./parts.ts";
import { ScreenWatch, TEXT_MEMORY } from "./screen-watch.ts";
import { PcSpeaker } from "./speaker.ts";
import { Transcript } from "./transcript.ts";
import { InputError, placing, type Verdict } from "./verdict.ts";
import { OrGate } from "./wires.ts";

/** What tools hear from the board, beside what they hear from the processor. */
export interface BoardTap {
  port?(direction: "in" | "out", port: number, size: number, value: number): void;
  /** Around a service of the built-in BIOS. Only the first is called if the service faults. */
  firmwareCalled?(service: number): void;
  firmwareReturned?(service: number): void;
  resetting?(): void;
}

export interface BoardConfig extends Pick<MachineOptions, "onReset" | "exitPort" | "debugPort"> {
  readonly ramSize: number;
  readonly engine: "jit" | "interpreter";
  readonly background?: BackgroundCompiler;
  readonly model?: ModelName;
  readonly serialPorts: number;
  /** What the real-time clock shows at power-on. */
  readonly epoch: number;
  readonly media: Media;
  /** In place of this release's built-in BIOS. */
  readonly rom?: RomImage | undefined;
  /** Guest time may jump over delay loops. */
  readonly skipsDelays?: boolean;
  readonly onUnknownBiosCall?: ((description: string) => void) | undefined;
}

const Irq = { Keyboard: 1, EvenCom: 3, OddCom: 4, Printer: 7, Rtc: 8, Acpi: 9, Aux: 12, Coprocessor: 13 } as const;
const COM_PORTS = [0x3f8, 0x2f8, 0x3e8, 0x2e8];
const PIT_COUNTERS = { first: 0x40, last: 0x42 } as const;
/** ATA commands and PCI configuration cost the host as much as thousands of instructions, so each ends its slice. */
const isSlowPort = (port: number) => port === 0x1f7 || port === 0x177 || (port & ~3) === 0xcfc;
const ISA_CYCLE_NS = 1000;

const OPTION_ROMS = 0xc0000;
const LOW_BIOS_BYTES = 0x20000;
const ONE_MIB = 0x100000;
const FOUR_GIB = 2 ** 32;

export class Board {
  readonly memory: PhysicalMemory;
  readonly cpu: Cpu;
  readonly timers: TimerQueue;
  readonly interrupts: Interrupts;
  readonly chipset: Chipset;
  readonly vga: Vga;
  readonly screenWatch: ScreenWatch;
  readonly keyboard = new Keyboard();
  readonly mouse = new Mouse();
  readonly speaker: PcSpeaker;
  readonly drives: Drives;
  readonly keyboardController: KeyboardController;
  readonly uarts: readonly Uart[];
  readonly serialOutput: readonly Transcript[];
  readonly debugOutput = new Transcript();
  readonly printerOutput = new Transcript();

  /** Set when the guest ends the run. */
  verdict: Verdict | undefined;
  resetRequested = false;
  /** Guest time that the latest instruction took beyond the usual, for the scheduler to add. */
  stall = 0;
  /** Guest time that a delay loop would only count away, for the scheduler to skip. */
  skip = 0;
  /** The guest time at which the running slice ends; minus infinity between slices. */
  sliceEnd = -Infinity;

  readonly taps: BoardTap[] = [];
  readonly ports = new PortBus();
  /** Each with the timers that were made since the chip before it. */
  readonly chips: { readonly chip: Chip; readonly timers: readonly SavedTimer[] }[] = [];
  private readonly delayLoops = new DelayLoops(() => this.cpu.now());
  readonly bios: Bios | undefined;
  private readonly a20: OrGate;

  constructor(private readonly config: BoardConfig) {
    const { ports } = this;
    const { ramSize, engine, media } = config;
    // Real firmware runs from a copy in RAM just below 1M, however little memory the guest is told of.
    this.memory = new PhysicalMemory(Math.max(ramSize, ONE_MIB));
    this.cpu = new Cpu(
      this.memory,
      {
        readPort: (port, size) => this.readPort(port, size),
        writePort: (port, size, value) => this.writePort(port, size, value),
        passivePorts: DRAWING_PORTS,
        writePassivePort: (port, size, value) => this.taps.length === 0 && this.vga.writePassively(port, size, value),
        isSteadyPort: (port) => ports.isSteady(port),
        acknowledgeInterrupt: () => interrupts.localApic.acknowledge(),
        setTaskPriority: (tpr) => interrupts.localApic.setTaskPriority(tpr),
        placeApic: (address) => interrupts.placeLocalApic(address),
        firmwareCall: (service, address) => this.callFirmware(service, address),
        setFloatError: (level) => coprocessorError.setFerr(level),
      },
      { engine, model: config.model, background: config.background },
    );
    const { cpu } = this;
    const clock = new TimerQueue(
      () => cpu.now(),
      (deadline) => {
        if (deadline < this.sliceEnd) cpu.stop();
      },
    );
    this.timers = clock;
    this.add(this.delayLoops);

    const interrupts: Interrupts = this.plug(new Interrupts(cpu, clock, () => resetMachine()));
    this.interrupts = interrupts;
    const parts: Parts = {
      memory: this.memory,
      ports,
      clock,
      add: (chip) => this.add(chip),
      plug: (chip) => this.plug(chip),
      irq: (irq) => interrupts.input(irq),
    };
    const ignne = { set: (level: boolean) => cpu.setIgnoreFloatErrors(level) };
    const coprocessorError = this.plug(new CoprocessorError(parts.irq(Irq.Coprocessor), ignne));
    const pit = this.plug(new Pit(clock, interrupts.timerInput()));
    this.speaker = new PcSpeaker(pit, this.plug(new PortB(clock, pit)), () => cpu.now());
    configureCmos(this.plug(new Rtc(clock, parts.irq(Irq.Rtc), config.epoch)).state.ram, ramSize, media);
    const powerOff = () => this.end({ kind: "power-off", message: "the guest powered off" });
    this.chipset = new Chipset(parts, ramSize, this.add(new AcpiHardware(clock, parts.irq(Irq.Acpi), powerOff)));

    this.a20 = this.add(new OrGate({ set: (level) => cpu.setA20(level) }));
    const resetMachine = () => {
      if (config.onReset === "end") this.end({ kind: "reset", message: "the guest reset the machine" });
      else this.resetRequested = true;
      this.endSlice();
    };
    this.keyboardController = this.plug(
      new KeyboardController(clock, this.add(this.keyboard), this.add(this.mouse), {
        keyboardIrq: parts.irq(Irq.Keyboard),
        auxIrq: parts.irq(Irq.Aux),
        a20: this.a20.input(),
        resetMachine,
      }),
    );
    this.plug(new SystemControl(this.a20.input(), resetMachine));

    this.serialOutput = COM_PORTS.slice(0, config.serialPorts).map(() => new Transcript());
    this.uarts = this.serialOutput.map((output, index) => {
      const irq = index % 2 ? Irq.EvenCom : Irq.OddCom;
      // OUT2 gates only the way to the 8259As: kernels that use the I/O APIC, such as xv6, often leave it clear.
      const uart = this.add(new Uart(clock, parts.irq(irq), (byte) => output.put(byte), interrupts.ioApicInput(irq)));
      uart.connect(ports, COM_PORTS[index]);
      return uart;
    });

    this.plug(new ParallelPort(clock, parts.irq(Irq.Printer), (byte) => this.printerOutput.put(byte)));
    this.drives = new Drives(parts, this.chipset, media);

    this.vga = installDisplay(parts, this.chipset, media.vgaBios, () => this.endSlice());
    this.screenWatch = new ScreenWatch(this.vga, () => this.endSlice());
    this.memory.mapDevice(TEXT_MEMORY.start, TEXT_MEMORY.size, this.screenWatch);
    const isaRoms = media.vgaBios && !isPciRom(media.vgaBios) ? { "vgaroms/vgabios.bin": media.vgaBios } : undefined;
    this.plug(new FirmwareConfig(ramSize, isaRoms ?? {}));
    // Only a kernel that is loaded as test kernels are gets this device, which no real PC has.
    if (media.kernel?.format === "multiboot") {
      const lines = Array.from({ length: IO_APIC_PINS }, (_, irq) => parts.irq(irq));
      this.memory.mapDevice(TEST_MEMORY.start, TEST_MEMORY.size, this.plug(new TestDevice(lines)));
    }
    this.connectDebugPorts();
    if (media.bios === undefined) this.bios = this.installBuiltinBios();
    else this.installFirmware(media.bios, media.vgaBios);
    this.reset();
  }

  /** The state of every chip, as plain data. */
  get deviceState(): readonly object[] {
    return this.chips.map(({ chip }) => chip.state);
  }

  get outputs(): readonly Transcript[] {
    return [...this.serialOutput, this.debugOutput, this.printerOutput];
  }

  /** The reset line. RAM keeps its content. */
  reset(): void {
    for (const tap of this.taps) tap.resetting?.();
    this.resetRequested = false;
    this.cpu.reset();
    for (const { chip } of this.chips) chip.reset?.();
    this.speaker.update();
    this.cpu.setA20(this.a20.state.inputs !== 0);
  }

  /** The first verdict stands. */
  end(verdict: Verdict): void {
    this.verdict ??= verdict;
    this.endSlice();
  }

  /** Makes the instruction that is running take this much longer. */
  stallFor(nanoseconds: number): void {
    this.stall = nanoseconds;
    this.endSlice();
  }

  /** Puts a chip on the reset line and into the machine's state. */
  add<C extends Chip>(chip: C): C {
    const owned = this.chips.reduce((sum, { timers }) => sum + timers.length, 0);
    this.chips.push({ chip, timers: this.timers.since(owned) });
    return chip;
  }

  private endSlice(): void {
    if (this.sliceEnd !== -Infinity) this.cpu.stop();
  }

  /** They come last, since the user may have put one where a chip is. */
  private connectDebugPorts(): void {
    const { exitPort, debugPort } = this.config;
    const exit = (value: number) =>
      this.end({ kind: "exit-port", value, message: `the guest wrote ${value} to the exit port` });
    const print = (byte: number) => this.debugOutput.put(byte);
    if (debugPort !== false) placing("the debug port", () => connectDebugConsole(this.ports, print, debugPort));
    if (exitPort !== false) placing("the exit port", () => connectExitPort(this.ports, exit, exitPort));
  }

  private plug<C extends Chip & { connect(bus: PortBus): void }>(chip: C): C {
    chip.connect(this.ports);
    return this.add(chip);
  }

  private skipTime(nanoseconds: number): void {
    if (nanoseconds === 0 || !this.config.skipsDelays) return;
    this.skip = nanoseconds;
    this.endSlice();
  }

  private readPort(port: number, size: number): number {
    this.skipTime(this.delayLoops.skipAfterRead(port));
    const value = this.ports.read(port, size);
    for (const tap of this.taps) tap.port?.("in", port, size, value);
    return value;
  }

  /**
   * The 8254 loads a count on its next clock pulse. A real bus cycle outlasts that, and software relies on it: Linux
   * reads the counter back at once when it calibrates the TSC.
   */
  private writePort(port: number, size: number, value: number): void {
    for (const tap of this.taps) tap.port?.("out", port, size, value);
    this.ports.write(port, size, value);
    this.speaker.portWritten(port, size);
    this.skipTime(this.delayLoops.skipAfterWrite(port, value));
    for (let byte = 0; byte < size; byte++) if (isSlowPort(port + byte)) this.endSlice();
    if (port >= PIT_COUNTERS.first && port <= PIT_COUNTERS.last) this.stallFor(ISA_CYCLE_NS);
  }

  private callFirmware(service: number, physicalAddress: number): boolean {
    const { screenWatch } = this;
    const before = screenWatch.bytesWritten;
    if (!this.bios?.offers(service, physicalAddress)) return false;
    for (const tap of this.taps) tap.firmwareCalled?.(service);
    this.bios.call(service, physicalAddress);
    for (const tap of this.taps) tap.firmwareReturned?.(service);
    if (screenWatch.bytesWritten !== before) screenWatch.isSettled = true;
    return true;
  }

  /** The last 128K of the BIOS also show below 1M. What has no ROM there reads as ones until it is shadowed. */
  private installFirmware(bios: Uint8Array, vgaBios: Uint8Array | undefined): void {
    const low = bios.subarray(-LOW_BIOS_BYTES);
    const upperMemory = new Uint8Array(ONE_MIB - OPTION_ROMS).fill(0xff);
    upperMemory.set(vgaBios ?? []);
    upperMemory.set(low, upperMemory.length - low.length);
    this.memory.mapRom(OPTION_ROMS, upperMemory);
    this.memory.mapRom(FOUR_GIB - bios.length, bios);
  }

  private installBuiltinBios(): Bios {
    const { cpu, memory, ports } = this;
    const { ramSize, serialPorts, media } = this.config;
    const { floppies, disks, boot, kernel } = media;
    const onNothingBootable = (reason: string) => this.end({ kind: "unbootable", message: reason });
    try {
      const bios = createBios({
        cpu,
        memory,
        ports,
        ramSize,
        floppies,
        disks,
        cdroms: media.cdroms,
        ataPlaceOf: (device) => this.drives.ataPlaceOf(device),
        boot,
        serialPorts,
        kernel,
        rom: this.config.rom,
        onNothingBootable,
        onUnknownCall: this.config.onUnknownBiosCall,
        onSlowCall: () => this.endSlice(),
      });
      // Memory managers take the upper memory area for their own only where they find no RAM in it.
      const optionRoms = new Uint8Array(ONE_MIB - bios.rom.length - OPTION_ROMS).fill(0xff);
      optionRoms.set(media.vgaBios ?? []);
      memory.mapRom(OPTION_ROMS, optionRoms);
      memory.mapRom(ONE_MIB - bios.rom.length, bios.rom);
      memory.mapRom(FOUR_GIB - bios.rom.length, bios.rom);
      return bios;
    } catch (error) {
      throw error instanceof KernelError ? new InputError(error.message) : error;
    }
  }
}
