/**
 * IBM Video Graphics Array (IBM "VGA and XGA Technical Reference", and FreeVGA): its ports, and its window on memory.
 * Left out: the retrace interrupt; the enable ports 3C3h and 46E8h; the odd/even page bit; sequencer and CRTC reset;
 * the diagnostic bits of input status 1; the lock on the attribute palette while it is being displayed; and the
 * loading of the latches by a read while the window is plain memory, when no write could use them.
 */

import type { PortBus } from "../ports.ts";
import type { Clock } from "../timers.ts";
import { readDispi, writeDispi } from "./dispi.ts";
import { PlaneAccess } from "./memory.ts";
import { beamStatus } from "./retrace.ts";
import {
  Crtc,
  Dispi,
  dacMaximum,
  Graphics,
  Misc,
  PLANE_SIZE,
  powerOnState,
  Sequencer,
  type VgaState,
} from "./state.ts";
import { type TextScreen, textScreen } from "./text-screen.ts";

export const VGA_WINDOW = { start: 0xa0000, size: 0x20000 } as const;

enum Port {
  AttributeIndex = 0x3c0,
  AttributeRead = 0x3c1,
  MiscWriteStatus0 = 0x3c2,
  SequencerIndex = 0x3c4,
  SequencerData = 0x3c5,
  PelMask = 0x3c6,
  DacReadIndex = 0x3c7,
  DacWriteIndex = 0x3c8,
  DacData = 0x3c9,
  FeatureRead = 0x3ca,
  MiscRead = 0x3cc,
  GraphicsIndex = 0x3ce,
  GraphicsData = 0x3cf,
  CrtcIndex = 0x3d4,
  CrtcData = 0x3d5,
  FeatureWriteStatus1 = 0x3da,
}
const FIRST_PORT = 0x3b0;
const PORT_COUNT = 0x30;
const NO_PORT = 0;
/** Those of the sequencer, the DAC and the graphics controller. */
export const DRAWING_PORTS = { first: Port.SequencerIndex, count: 12 } as const;
/** The index, then the data at two addresses: one for the x86, and one that is aligned. */
const DISPI_PORTS = { first: 0x1ce, count: 3 } as const;

/** The bits that exist in each indexed register. */
const SEQUENCER_BITS = [0x03, 0x3d, 0x0f, 0x3f, 0x0e];
const GRAPHICS_BITS = [0x0f, 0x0f, 0x0f, 0x1f, 0x03, 0x7b, 0x0f, 0x0f, 0xff];
const ATTRIBUTE_BITS = [...new Array<number>(16).fill(0x3f), 0xef, 0xff, 0x3f, 0x0f, 0x0f];

const ATTRIBUTE_ADDRESS = 0x1f;
const PROTECT_TIMING = 0x80;
const LINE_COMPARE_BIT_8 = 0x10;
const SWITCH_SENSE = 0x10;
const DAC_STATE_READING = 3;

function readIndexed(registers: Uint8Array, index: number): number {
  return index < registers.length ? registers[index] : 0xff;
}

/** 64 KiB that the board can put at A0000h in place of the window, for the processor to use at full speed. */
export interface LinearWindow {
  readonly bytes: Uint8Array;
  show(visible: boolean): void;
}

const wordsOf = ({ buffer, byteOffset, length }: Uint8Array) => new Int32Array(buffer, byteOffset, length / 4);

export class Vga {
  readonly state: VgaState;
  /** The window on memory. */
  readonly access: PlaneAccess;
  private changeCount = 0;

  /**
   * @param memory Video memory: a power of two, and at least 256 KiB. The board may also show it as a frame buffer.
   * @param onSlowWrite Told when one port write has cleared or moved the screen.
   */
  constructor(
    private readonly clock: Clock,
    memory: Uint8Array,
    private readonly onSlowWrite: () => void = () => {},
    private readonly window?: LinearWindow,
  ) {
    this.state = powerOnState(wordsOf(memory), wordsOf(window?.bytes ?? new Uint8Array(0)));
    this.access = new PlaneAccess(this.state, memory);
  }

  connect(bus: PortBus): void {
    bus.register(FIRST_PORT, PORT_COUNT, {
      // Drawing code writes an index and its data as one word, often for each pixel.
      width: 2,
      read: (offset, size) =>
        this.readPort(this.decode(offset)) | (size === 2 ? this.readPort(this.decode(offset + 1)) << 8 : 0),
      write: (offset, value, size) => {
        this.writePort(this.decode(offset), value & 0xff);
        if (size === 2) this.writePort(this.decode(offset + 1), value >> 8);
      },
      isSteady: (offset) => this.decode(offset) !== Port.FeatureWriteStatus1 && this.decode(offset) !== Port.DacData,
    });
    const { state } = this;
    bus.register(DISPI_PORTS.first, DISPI_PORTS.count, {
      width: 2,
      read: (offset) => (offset === 0 ? state.dispiIndex : readDispi(state)),
      write: (offset, value) => {
        if (offset === 0) state.dispiIndex = value;
        else this.writeDispi(value);
      },
      isSteady: () => true,
    });
  }

  /** Memory keeps its content. */
  reset(): void {
    this.setLinear(false);
    Object.assign(this.state, powerOnState(this.state.planes, this.state.linear));
    this.stateChanged();
  }

  /** Call after `state` was changed from outside. */
  stateChanged(): void {
    this.access.decode();
    this.window?.show(this.state.isLinear);
    this.changeCount++;
  }

  /** Grows whenever `screen()` may have changed, unless by a write to the frame buffer. */
  get changes(): number {
    return this.changeCount + this.access.textChanges;
  }

  screen(): TextScreen {
    return textScreen(this.state);
  }

  /** Reads 1, 2 or 4 bytes at a physical address; the result is unsigned. */
  readMemory(address: number, size: number): number {
    return this.access.read(address, size);
  }

  writeMemory(address: number, size: number, value: number): void {
    this.access.write(address, size, value);
  }

  /**
   * Writes to one of the `DRAWING_PORTS`, unless that could open or close the linear window, which the board must hear
   * of. Then it changes nothing, and gives false.
   */
  writePassively(port: number, size: number, value: number): boolean {
    const { state } = this;
    if (size > 2) return false;
    if (this.access.isChain4 && (port < Port.PelMask || port > Port.DacData)) return false;
    if (port === Port.GraphicsIndex && size === 2) {
      state.graphicsIndex = value & 0x0f;
      this.writeGraphics(value >> 8);
      return true;
    }
    if (port === Port.SequencerIndex && size === 2 && (value & 0x07) === Sequencer.MemoryMode) return false;
    if (port === Port.SequencerData && state.sequencerIndex === Sequencer.MemoryMode) return false;
    this.writePort(port, value & 0xff);
    if (size === 2) this.writePort(port + 1, value >> 8);
    return true;
  }

  private writeDispi(value: number): void {
    if (this.state.dispiIndex === Dispi.Enable) {
      this.changeCount++;
      this.setLinear(false);
    }
    if (writeDispi(this.state, value)) this.onSlowWrite();
    this.decodeWindow();
  }

  private decodeWindow(): void {
    this.access.decode();
    this.setLinear(this.access.isLinear);
  }

  private setLinear(isLinear: boolean): void {
    const { state, window } = this;
    if (isLinear === state.isLinear || !window) return;
    const { planes, linear } = state;
    for (let address = 0; address < PLANE_SIZE; address += 4) {
      if (isLinear) linear[address >> 2] = planes[address];
      else planes[address] = linear[address >> 2];
    }
    state.isLinear = isLinear;
    window.show(isLinear);
    this.onSlowWrite();
  }

  /** The CRT controller and status register answer at 3Bxh or at 3Dxh, never both. Gives the 3Dxh number. */
  private decode(offset: number): number {
    const port = FIRST_PORT + offset;
    const colour = (this.state.misc & Misc.ColourPorts) !== 0;
    if (port < 0x3c0) return colour ? NO_PORT : port + 0x20;
    return port >= 0x3d0 && !colour ? NO_PORT : port;
  }

  private readPort(port: number): number {
    const state = this.state;
    switch (port) {
      case Port.AttributeIndex:
        return state.attributeIndex;
      case Port.AttributeRead:
        return readIndexed(state.attribute, state.attributeIndex & ATTRIBUTE_ADDRESS);
      case Port.MiscWriteStatus0:
        return SWITCH_SENSE;
      case Port.SequencerIndex:
        return state.sequencerIndex;
      case Port.SequencerData:
        return readIndexed(state.sequencer, state.sequencerIndex);
      case Port.PelMask:
        return state.pelMask;
      case Port.DacReadIndex:
        return state.dacReading ? DAC_STATE_READING : 0;
      case Port.DacWriteIndex:
        return Math.floor(state.dacWriteAt / 3);
      case Port.DacData: {
        const component = state.dac[state.dacReadAt];
        state.dacReadAt = (state.dacReadAt + 1) % state.dac.length;
        return component & dacMaximum(state);
      }
      case Port.FeatureRead:
        return state.featureControl;
      case Port.MiscRead:
        return state.misc;
      case Port.GraphicsIndex:
        return state.graphicsIndex;
      case Port.GraphicsData:
        return readIndexed(state.graphics, state.graphicsIndex);
      case Port.CrtcIndex:
        return state.crtcIndex;
      case Port.CrtcData:
        return readIndexed(state.crtc, state.crtcIndex);
      case Port.FeatureWriteStatus1:
        state.attributeDataNext = false;
        return beamStatus(state, this.clock.now());
      default:
        return 0xff;
    }
  }

  private writePort(port: number, value: number): void {
    const state = this.state;
    switch (port) {
      case Port.AttributeIndex:
        this.writeAttribute(value);
        break;
      case Port.MiscWriteStatus0:
        state.misc = value;
        this.decodeWindow();
        break;
      case Port.SequencerIndex:
        state.sequencerIndex = value & 0x07;
        break;
      case Port.SequencerData:
        this.store(state.sequencer, state.sequencerIndex, value & SEQUENCER_BITS[state.sequencerIndex]);
        if (state.sequencerIndex === Sequencer.MemoryMode) this.access.decode();
        else this.access.decodeData();
        this.setLinear(this.access.isLinear);
        break;
      case Port.PelMask:
        state.pelMask = value;
        break;
      case Port.DacReadIndex:
        state.dacReadAt = value * 3;
        state.dacReading = true;
        break;
      case Port.DacWriteIndex:
        state.dacWriteAt = value * 3;
        state.dacReading = false;
        break;
      case Port.DacData:
        state.dacPending[state.dacWriteAt % 3] = value & dacMaximum(state);
        if (state.dacWriteAt % 3 === 2) state.dac.set(state.dacPending, state.dacWriteAt - 2);
        state.dacWriteAt = (state.dacWriteAt + 1) % state.dac.length;
        break;
      case Port.GraphicsIndex:
        state.graphicsIndex = value & 0x0f;
        break;
      case Port.GraphicsData:
        this.writeGraphics(value);
        this.setLinear(this.access.isLinear);
        break;
      case Port.CrtcIndex:
        state.crtcIndex = value;
        break;
      case Port.CrtcData:
        this.writeCrtc(value);
        break;
      case Port.FeatureWriteStatus1:
        state.featureControl = value;
        break;
    }
  }

  private writeGraphics(value: number): void {
    const { graphics, graphicsIndex: index } = this.state;
    if (index > Graphics.BitMask) return;
    const bits = value & GRAPHICS_BITS[index];
    if (graphics[index] === bits) return;
    graphics[index] = bits;
    this.changeCount++;
    if (index === Graphics.Miscellaneous) this.access.decode();
    else if (index !== Graphics.BitMask) this.access.decodeData();
  }

  /** One port takes the index and the data in turn. */
  private writeAttribute(value: number): void {
    const state = this.state;
    const index = state.attributeIndex & ATTRIBUTE_ADDRESS;
    if (state.attributeDataNext) this.store(state.attribute, index, value & ATTRIBUTE_BITS[index]);
    else state.attributeIndex = value & 0x3f;
    state.attributeDataNext = !state.attributeDataNext;
  }

  private writeCrtc(value: number): void {
    const { crtc, crtcIndex } = this.state;
    let writable = 0xff;
    if (crtcIndex <= Crtc.Overflow && crtc[Crtc.VerticalRetraceEnd] & PROTECT_TIMING) {
      writable = crtcIndex === Crtc.Overflow ? LINE_COMPARE_BIT_8 : 0;
    }
    this.store(crtc, crtcIndex, (readIndexed(crtc, crtcIndex) & ~writable) | (value & writable));
  }

  private store(registers: Uint8Array, index: number, value: number): void {
    if (index >= registers.length || registers[index] === value) return;
    registers[index] = value;
    this.changeCount++;
  }
}
