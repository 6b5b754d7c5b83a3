/** INT 10h function 11h: the character generator of text modes, and the fonts that graphics modes draw with. */

import type { Call } from "../call.ts";
import { Bda, ROM_SEGMENT } from "../layout.ts";
import { word } from "../struct.ts";
import { Crtc, crtcPort, Port, readCrtc, withRegisters, writeCrtc, writeIndexed } from "./adapter.ts";
import { GLYPHS_8X8, GLYPHS_8X14, GLYPHS_8X16 } from "./glyphs.ts";
import { FontVector, UPPER_GLYPHS, VideoRom } from "./rom-layout.ts";
import { selectPage, setCursorShape } from "./text.ts";

/** By height. */
const ROM_FONTS: Readonly<Record<number, { readonly offset: number; readonly text: string; glyphs?: Uint8Array }>> = {
  8: { offset: VideoRom.Font8, text: GLYPHS_8X8 },
  14: { offset: VideoRom.Font14, text: GLYPHS_8X14 },
  16: { offset: VideoRom.Font16, text: GLYPHS_8X16 },
};
/** The height that each function chooses. */
const TEXT_FONTS: Readonly<Record<number, number>> = { 1: 14, 2: 8, 4: 16 };
const GRAPHICS_FONTS: Readonly<Record<number, number>> = { 2: 14, 3: 8, 4: 16 };

const GLYPHS = 256;
const GLYPH_SLOT = 32;
const DOUBLE_SCAN = 0x80;
const RECALCULATE = 0x10;
export const CHARACTER_MAP_SELECT = 3;

/** These show plane 2, which holds the fonts, as flat memory at A0000h. */
const FONT_ACCESS = [
  [Port.Sequencer, 2, 0x04],
  [Port.Sequencer, 4, 0x07],
  [Port.Graphics, 5, 0x00],
  [Port.Graphics, 6, 0x04],
] as const;

export function romGlyphs(height: number): Uint8Array {
  const font = ROM_FONTS[height];
  if (font.glyphs === undefined) {
    const digits = font.text.replace(/\s+/g, "");
    font.glyphs = new Uint8Array(GLYPHS * height);
    const view = new DataView(font.glyphs.buffer);
    for (let at = 0; at < font.glyphs.length; at += 4)
      view.setUint32(at, Number.parseInt(digits.slice(2 * at, 2 * at + 8), 16));
  }
  return font.glyphs;
}

function loadGlyphs(call: Call, glyphs: Uint8Array, height: number, first: number, block: number): void {
  const start = 0xa0000 + (block & 3) * 0x4000 + (block & 4) * 0x800 + first * GLYPH_SLOT;
  withRegisters(call, FONT_ACCESS, () => {
    for (let glyph = 0; glyph * height < glyphs.length; glyph++) {
      call.memory.writeBytes(start + glyph * GLYPH_SLOT, glyphs.subarray(glyph * height, (glyph + 1) * height));
    }
  });
}

export function loadRomFont(call: Call, height: number, block: number): void {
  loadGlyphs(call, romGlyphs(height), height, 0, block);
}

/** The sync polarities tell the monitor how many lines there are; 200 is 400 with each drawn twice. */
export function scanLines(call: Call): 200 | 350 | 400 | 480 {
  const polarities = call.ports.read(Port.MiscRead, 1) >> 6;
  if (polarities >= 2) return polarities === 2 ? 350 : 480;
  return readCrtc(call, Crtc.MaximumScanLine) & DOUBLE_SCAN ? 200 : 400;
}

function setRowHeight(call: Call, height: number): void {
  const { memory } = call;
  const lines = scanLines(call);
  const rows = Math.min(256, Math.floor(lines / height));
  writeCrtc(call, Crtc.MaximumScanLine, (readCrtc(call, Crtc.MaximumScanLine) & 0xe0) | (height - 1));
  writeCrtc(call, Crtc.VerticalDisplayEnd, rows * height * (lines === 200 ? 2 : 1) - 1);
  if (crtcPort(call) === Port.MonochromeCrtc) writeCrtc(call, Crtc.Underline, height - 1);
  memory.write8(Bda.LastRow, rows - 1);
  memory.write16(Bda.CharacterHeight, height);
  memory.write16(Bda.PageSize, (2 * rows * memory.read16(Bda.Columns) + 0xff) & ~0xff);
  setCursorShape(call, 0x0607);
  selectPage(call, 0);
}

/** Functions 1100h to 1114h. */
function loadTextFont(call: Call): boolean {
  const { registers: r, memory } = call;
  const isUsers = (r.al & ~RECALCULATE) === 0;
  const height: number | undefined = isUsers ? r.bh : TEXT_FONTS[r.al & ~RECALCULATE];
  if (height === undefined || height < 1 || height > GLYPH_SLOT) return false;
  if (isUsers) {
    const count = Math.max(0, Math.min(r.cx, GLYPHS - r.dx));
    loadGlyphs(call, memory.readBytes(call.address("es", r.bp), count * height), height, r.dx, r.bl);
  } else {
    loadRomFont(call, height, r.bl);
  }
  if (r.al & RECALCULATE) setRowHeight(call, height);
  return true;
}

function setVector({ memory }: Call, vector: number, segment: number, offset: number): void {
  memory.writeBytes(4 * vector, [...word(offset), ...word(segment)]);
}

export function pointToGraphicsFont(call: Call, height: number): void {
  setVector(call, FontVector.All, ROM_SEGMENT, ROM_FONTS[height].offset);
}

/** Functions 1121h to 1124h. BL chooses the number of rows. */
function chooseGraphicsFont(call: Call): void {
  const { registers: r, memory } = call;
  const romHeight: number | undefined = GRAPHICS_FONTS[r.al & 0x0f];
  if (romHeight === undefined) setVector(call, FontVector.All, r.es, r.bp);
  else pointToGraphicsFont(call, romHeight);
  memory.write16(Bda.CharacterHeight, romHeight ?? r.cx);
  memory.write8(Bda.LastRow, ([r.dl, 14, 25, 43].at(r.bl) ?? 25) - 1);
}

/** Function 1130h. BH of 0 and 1 asks for a vector, and 2 to 7 for a table in the ROM. */
function fontInformation({ registers: r, memory }: Call): void {
  const { Font8, Font14, Font16, NineDotGlyphs } = VideoRom;
  const vector = [FontVector.UpperHalf, FontVector.All].at(r.bh);
  const table = [Font14, Font8, UPPER_GLYPHS, NineDotGlyphs, Font16, NineDotGlyphs].at(r.bh - 2);
  if (vector !== undefined) [r.es, r.bp] = [memory.read16(4 * vector + 2), memory.read16(4 * vector)];
  else if (table !== undefined) [r.es, r.bp] = [ROM_SEGMENT, table];
  r.cx = memory.read16(Bda.CharacterHeight);
  r.dl = memory.read8(Bda.LastRow);
}

export function fontFunction(call: Call): void {
  const r = call.registers;
  if (r.al === 0x03) writeIndexed(call, Port.Sequencer, CHARACTER_MAP_SELECT, r.bl);
  else if (r.al === 0x20) setVector(call, FontVector.UpperHalf, r.es, r.bp);
  else if (r.al >= 0x21 && r.al <= 0x24) chooseGraphicsFont(call);
  else if (r.al === 0x30) fontInformation(call);
  else if (!loadTextFont(call)) call.reportUnknown(0x10);
}
