/**
 * The processor's path to the four planes, through the sequencer and graphics controller. Guests come here for each
 * pixel, so the registers are decoded when they change, and an access makes few calls.
 */

import { BANK_SIZE } from "./dispi.ts";
import {
  Dispi,
  Graphics,
  GraphicsMisc,
  GraphicsMode,
  isDispiOn,
  isGraphicsMode,
  MemoryMode,
  Misc,
  PLANE_SIZE,
  Sequencer,
  type VgaState,
} from "./state.ts";

const MAP_STARTS = [0xa0000, 0xa0000, 0xb0000, 0xb8000];
const MAP_SIZES = [0x20000, 0x10000, 0x8000, 0x8000];
/** FFh in the bytes of planes 0 and 2. */
const EVEN_PLANES = 0x00ff00ff;
enum Operation {
  Replace,
  And,
  Or,
  Xor,
}

/** For each set of planes, FFh in the byte of each. */
const SPREAD = Int32Array.from({ length: 16 }, (_, bits) => Math.imul(Math.imul(bits, 0x00204081) & 0x01010101, 0xff));
const IN_EVERY_PLANE = 0x01010101;

export class PlaneAccess {
  /** An access looks at no clock, and may be repeated. */
  readonly isPassive = true;
  /** Grows whenever a write changes memory in a text mode. */
  textChanges = 0;
  isChain4 = false;
  /** Whether the window shows one bank of whole pixels instead, past the graphics controller. */
  private isPacked = false;
  private isText = false;
  private start = 0;
  private size = 0;
  /** Chained modes spend the low bits of an address on choosing the plane. */
  private addressMask = 0;
  /** 1 if address bit 16 takes the place of bit 0. */
  private highBit = 0;
  private bank = 0;
  /** The planes that an address can reach are `firstPlanes`, moved up by its bits in `planeBits`. */
  private firstPlanes = 0;
  private planeBits = 0;

  // What `decodeData` makes of the registers. A set of planes has FFh in the byte of each.
  private mapMask = 0;
  private writeMode = 0;
  private rotation = 0;
  private operation = Operation.Replace;
  private setReset = 0;
  private fromSetReset = 0;
  private comparesColours = false;
  /** A read gives `readPlane`, plus the bits of its address that are in `readPlaneBits`. */
  private readPlane = 0;
  private readPlaneBits = 0;

  /** @param bytes The memory of `state.planes`. */
  constructor(
    private readonly state: VgaState,
    private readonly bytes: Uint8Array,
  ) {
    this.decode();
  }

  /** Call when the window, the bank or the memory mode has changed. */
  decode(): void {
    const { state } = this;
    const miscellaneous = state.graphics[Graphics.Miscellaneous];
    const memoryMode = state.sequencer[Sequencer.MemoryMode];
    const chain4 = (memoryMode & MemoryMode.Chain4) !== 0;
    const oddEven = (memoryMode & MemoryMode.Sequential) === 0;
    const banked = isDispiOn(state);
    const map = (miscellaneous >> 2) & 3;
    this.isChain4 = chain4;
    this.isPacked = banked && state.dispi[Dispi.Depth] >= 8;
    this.isText = !isGraphicsMode(state);
    this.start = MAP_STARTS[map];
    this.size = state.misc & Misc.EnableRam ? MAP_SIZES[map] : 0;
    this.bank = banked ? (state.dispi[Dispi.Bank] * PLANE_SIZE) % state.planes.length : 0;
    this.highBit = Number(!banked && !chain4 && (miscellaneous & GraphicsMisc.ChainOddEven) !== 0);
    this.addressMask = PLANE_SIZE - (!banked && chain4 ? 4 : 1 + this.highBit);
    this.firstPlanes = chain4 ? 0xff : oddEven ? EVEN_PLANES : -1;
    this.planeBits = chain4 ? 3 : Number(oddEven);
    this.decodeData();
  }

  /** Call when the map mask or a register of the graphics controller has changed. The bit mask needs no call. */
  decodeData(): void {
    const { graphics, sequencer } = this.state;
    const mode = graphics[Graphics.Mode];
    this.mapMask = SPREAD[sequencer[Sequencer.MapMask] & 15];
    this.writeMode = mode & GraphicsMode.WriteMode;
    this.rotation = graphics[Graphics.DataRotate] & 7;
    this.operation = graphics[Graphics.DataRotate] >> 3;
    this.setReset = SPREAD[graphics[Graphics.SetReset] & 15];
    this.fromSetReset = SPREAD[graphics[Graphics.EnableSetReset] & 15];
    this.comparesColours = (mode & GraphicsMode.ReadCompare) !== 0;
    this.readPlaneBits = this.isChain4 ? 3 : mode & GraphicsMode.OddEven ? 1 : 0;
    this.readPlane = graphics[Graphics.ReadMapSelect] & ~this.readPlaneBits;
  }

  /** Whether the 64 KiB at A0000h act as plain memory, as in mode 13h. */
  get isLinear(): boolean {
    if (this.addressMask !== PLANE_SIZE - 4) return false;
    const chained = !this.isText && this.start === MAP_STARTS[0] && this.size === PLANE_SIZE;
    return chained && this.writesPlainly && !this.comparesColours && this.mapMask === -1;
  }

  /** Reads 1, 2 or 4 bytes at a physical address; the result is unsigned. */
  read(address: number, size: number): number {
    if (size > 1) return this.readSeveral(address, size);
    if (this.isPacked) return this.readBanked(address);
    const offset = address - this.start;
    if (offset < 0 || offset >= this.size) return 0xff;
    const { state } = this;
    const latches = state.planes[this.bank + ((offset & this.addressMask) | ((offset >> 16) & this.highBit))];
    state.latches = latches;
    if (this.comparesColours) return compareColours(state);
    return (latches >> ((this.readPlane | (address & this.readPlaneBits)) << 3)) & 0xff;
  }

  write(address: number, size: number, value: number): void {
    if (this.isPacked) {
      this.writeBanked(address, size, value);
      return;
    }
    const { planes, graphics, latches } = this.state;
    const { writeMode, operation } = this;
    for (let index = 0; index < size; index++) {
      const offset = address + index - this.start;
      if (offset < 0 || offset >= this.size) continue;
      let data = latches;
      if (writeMode !== 1) {
        const byte = (value >> (index << 3)) & 0xff;
        const rotated = Math.imul(((byte * 0x101) >> this.rotation) & 0xff, IN_EVERY_PLANE);
        let mask = Math.imul(graphics[Graphics.BitMask], IN_EVERY_PLANE);
        data = writeMode === 2 ? SPREAD[byte & 15] : this.setReset;
        if (writeMode === 0) data = (data & this.fromSetReset) | (rotated & ~this.fromSetReset);
        else if (writeMode === 3) mask &= rotated;
        if (operation === Operation.And) data &= latches;
        else if (operation === Operation.Or) data |= latches;
        else if (operation === Operation.Xor) data ^= latches;
        data = (data & mask) | (latches & ~mask);
      }
      const at = this.bank + ((offset & this.addressMask) | ((offset >> 16) & this.highBit));
      const changed = (planes[at] ^ data) & this.mapMask & (this.firstPlanes << ((offset & this.planeBits) << 3));
      planes[at] ^= changed;
      if (this.isText && changed !== 0) this.textChanges++;
    }
  }

  /** The same as a `write` of each byte. Firmware clears the screen so before V8 has optimised anything. */
  writeBlock(address: number, bytes: Uint8Array): void {
    const { length } = bytes;
    const first = address - this.start;
    if (this.isPacked || !this.writesPlainly || first < 0 || first + length > this.size) {
      for (let index = 0; index < length; index++) this.write(address + index, 1, bytes[index]);
      return;
    }
    const { planes } = this.state;
    const { bank, addressMask, highBit, mapMask, firstPlanes, planeBits } = this;
    let changes = 0;
    // In text modes, a character and its attribute share a word, and take one turn.
    const step = highBit === 1 && planeBits === 1 && ((first | length) & 1) === 0 ? 2 : 1;
    const reached = step === 2 ? -1 : firstPlanes;
    for (let index = 0, offset = first; index < length; index += step, offset += step) {
      const at = bank + ((offset & addressMask) | ((offset >> 16) & highBit));
      const pair = bytes[index] | (bytes[index + step - 1] << 8);
      const changed = (planes[at] ^ (pair | (pair << 16))) & mapMask & (reached << ((offset & planeBits) << 3));
      planes[at] ^= changed;
      changes |= changed;
    }
    if (this.isText && changes !== 0) this.textChanges++;
  }

  /** Whether a byte reaches its planes as it is. */
  private get writesPlainly(): boolean {
    const altered = this.writeMode | this.fromSetReset | this.rotation | this.operation;
    return altered === 0 && this.state.graphics[Graphics.BitMask] === 0xff;
  }

  private readSeveral(address: number, size: number): number {
    let value = 0;
    for (let index = 0; index < size; index++) value |= this.read(address + index, 1) << (8 * index);
    return value >>> 0;
  }

  private readBanked(address: number): number {
    const offset = address - MAP_STARTS[0];
    return offset < BANK_SIZE ? this.bytes[this.state.dispi[Dispi.Bank] * BANK_SIZE + offset] : 0xff;
  }

  private writeBanked(address: number, size: number, value: number): void {
    const bank = this.state.dispi[Dispi.Bank] * BANK_SIZE;
    for (let index = 0, offset = address - MAP_STARTS[0]; index < size && offset < BANK_SIZE; index++, offset++) {
      this.bytes[bank + offset] = value >> (8 * index);
    }
  }
}

/** Read mode 1. */
function compareColours({ graphics, latches }: VgaState): number {
  const differs = (latches ^ SPREAD[graphics[Graphics.ColourCompare]]) & SPREAD[graphics[Graphics.ColourDontCare]];
  return ~(differs | (differs >> 8) | (differs >> 16) | (differs >> 24)) & 0xff;
}
