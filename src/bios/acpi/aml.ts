/** Just enough ACPI Machine Language for the DSDT (ACPI specification, "AML Specification"). */

import { ascii, dword, joined, zeros } from "../struct.ts";

export type Aml = readonly number[];

export const ARG0: Aml = [0x68];
const NO_TARGET = 0x00;
const SERIALIZED = 0x08;
const PCI_CONFIG = 0x02;
const BYTE_ACCESS = 0x01;

/** PkgLength counts itself. Two bytes reach 4,095, which is more than the ROM has room for. */
function sized(opcode: Aml, ...parts: Aml[]): Aml {
  const body = joined(...parts);
  if (body.length < 63) return opcode.concat(body.length + 1, body);
  const length = body.length + 2;
  return opcode.concat(0x40 | (length & 0x0f), length >> 4, body);
}

/** A name. It starts at the root if its first segment has a backslash. */
export function path(...segments: string[]): Aml {
  const root = segments[0].startsWith("\\") ? [0x5c] : [];
  const prefix = segments.length > 1 ? [0x2f, segments.length] : [];
  return joined(root, prefix, ascii(segments.map((text) => text.replace("\\", "").padEnd(4, "_")).join("")));
}

export function integer(value: number): Aml {
  return value <= 0xff ? [0x0a, value] : [0x0c, ...dword(value)];
}

/** Three letters of five bits and four hex digits, most significant byte first. */
export function eisaId(id: string): Aml {
  const vendor = ascii(id.slice(0, 3)).reduce((bits, letter) => (bits << 5) | (letter - 0x40), 0);
  return [0x0c, ...dword((vendor << 16) | Number.parseInt(id.slice(3), 16)).reverse()];
}

export function buffer(bytes: Aml): Aml {
  return sized([0x11], integer(bytes.length), bytes);
}

export function packageOf(elements: Aml[]): Aml {
  return sized([0x12], [elements.length], ...elements);
}

export function name(text: string, value: Aml): Aml {
  return joined(0x08, path(text), value);
}

export function scope(text: string, terms: Aml[]): Aml {
  return sized([0x10], path(text), ...terms);
}

export function device(text: string, terms: Aml[]): Aml {
  return sized([0x5b, 0x82], path(text), ...terms);
}

/** It has no register block. */
export function processor(text: string, id: number): Aml {
  return sized([0x5b, 0x83], path(text), [id], zeros(5));
}

export function method(text: string, argumentCount: number, terms: Aml[]): Aml {
  return sized([0x14], path(text), [argumentCount | SERIALIZED], ...terms);
}

/** An OperationRegion in the enclosing device's configuration space, and a Field that names each of its bytes. */
export function configurationBytes(region: string, offset: number, names: readonly string[]): Aml {
  const field = sized([0x5b, 0x81], path(region), [BYTE_ACCESS], ...names.map((text) => [...path(text), 8]));
  return [0x5b, 0x80, ...path(region), PCI_CONFIG, ...integer(offset), ...integer(names.length), ...field];
}

/** CreateDWordField */
export function dwordField(source: Aml, index: number, text: string): Aml {
  return [0x8a, ...source, ...integer(index), ...path(text)];
}

/** If */
export function when(predicate: Aml, terms: Aml[]): Aml {
  return sized([0xa0], predicate, ...terms);
}

/** Return */
export function give(value: Aml): Aml {
  return joined(0xa4, value);
}

export function store(value: Aml, destination: Aml): Aml {
  return joined(0x70, value, destination);
}

export function and(first: Aml, second: Aml): Aml {
  return joined(0x7b, first, second, NO_TARGET);
}

export function or(first: Aml, second: Aml): Aml {
  return joined(0x7d, first, second, NO_TARGET);
}

/** LNot */
export function not(value: Aml): Aml {
  return joined(0x92, value);
}
