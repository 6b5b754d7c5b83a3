/**
 * Finds the header of a Multiboot kernel, or says why a boot loader would not
 * ("OS image format" in the Multiboot Specification 0.6.96 and the Multiboot2 Specification 2.0).
 */

import { view } from "./bytes.ts";

/** The first `summed` doublewords add up to zero, and the last of them is the checksum. */
const VERSIONS = [
  { version: 1, name: "Multiboot", magic: 0x1badb002, summed: 3, alignment: 4, within: 8192 },
  { version: 2, name: "Multiboot 2", magic: 0xe85250d6, summed: 4, alignment: 8, within: 32768 },
] as const;

type Version = (typeof VERSIONS)[number];

/** A header that is out of place is looked for this far into a file. */
export const STRAY_SEARCH_BYTES = 2 ** 24;

export interface MultibootHeader {
  readonly version: 1 | 2;
  readonly offset: number;
  /** Why it cannot be used. It reads on from the file's name. */
  readonly fault?: string | undefined;
}

const hex = (value: number) => `${value.toString(16).toUpperCase()}h`;

/** Sound headers come first, version 1 before 2; then one with a right checksum; then one with only its magic number. */
export function findMultibootHeader(image: Uint8Array): MultibootHeader | undefined {
  const first = (search: (image: Uint8Array, version: Version) => MultibootHeader | undefined) =>
    search(image, VERSIONS[0]) ?? search(image, VERSIONS[1]);
  return first(findSound) ?? first(findStray) ?? first(findDamaged);
}

/** The first offset below `end`, in steps of `step`, that holds the magic number and has a checksum as asked. */
function scan(image: Uint8Array, { magic, summed }: Version, end: number, step: number, needsSum: boolean) {
  const words = view(image);
  const last = Math.min(end, image.length) - 4 * (needsSum ? summed : 1);
  // The third byte of either magic number is rare in code.
  const thirds = image.subarray(2, Math.max(last + 3, 2));
  const third = (magic >>> 16) & 0xff;
  for (let at = thirds.indexOf(third); at >= 0; at = thirds.indexOf(third, at + 1)) {
    if (at % step === 0 && words.getUint32(at, true) === magic && (!needsSum || sum(words, at, summed) === 0))
      return at;
  }
  return undefined;
}

function sum(words: DataView, at: number, count: number): number {
  let total = 0;
  for (let index = 0; index < count; index++) total += words.getUint32(at + 4 * index, true);
  return total >>> 0;
}

function findSound(image: Uint8Array, kind: Version): MultibootHeader | undefined {
  const offset = scan(image, kind, kind.within, kind.alignment, true);
  return offset === undefined ? undefined : { version: kind.version, offset };
}

function findStray(image: Uint8Array, kind: Version): MultibootHeader | undefined {
  const { version, name, summed, alignment, within } = kind;
  const offset = scan(image, kind, STRAY_SEARCH_BYTES, 1, true);
  if (offset === undefined) return undefined;
  const fault =
    offset + 4 * summed > within
      ? `has a misplaced ${name} header: it is at offset ${hex(offset)} in the file, and must lie in the first ` +
        `${within / 1024} KiB; put its section first in the linker script, flag that section as allocated ("a"), ` +
        "and link with -z max-page-size=4096"
      : `has a misaligned ${name} header: it is at offset ${hex(offset)} in the file, and must be on a multiple of ` +
        `${alignment}; put \`.balign ${alignment}\` before it`;
  return { version, offset, fault };
}

function findDamaged(image: Uint8Array, kind: Version): MultibootHeader | undefined {
  const { version, name, summed } = kind;
  const offset = scan(image, kind, kind.within, kind.alignment, false);
  if (offset === undefined) return undefined;
  if (offset + 4 * summed > image.length) {
    return { version, offset, fault: `has a damaged ${name} header: the file ends within it` };
  }
  const words = view(image);
  const [found, right] = [words.getUint32(offset + 4 * (summed - 1), true), -sum(words, offset, summed - 1) >>> 0];
  const fault = `has a ${name} header with a bad checksum: it is ${hex(found)}, and the fields before it call for ${hex(right)}`;
  return { version, offset, fault };
}
