/** Little-endian fields for the tables that the firmware hands to the guest. */

export function word(value: number): number[] {
  return [value & 0xff, (value >>> 8) & 0xff];
}

export function dword(value: number): number[] {
  return [value & 0xff, (value >>> 8) & 0xff, (value >>> 16) & 0xff, value >>> 24];
}

export function qword(value: number): number[] {
  return [...dword(value % 2 ** 32), ...dword(Math.floor(value / 2 ** 32))];
}

export function ascii(text: string): number[] {
  const bytes = [];
  for (let index = 0; index < text.length; index++) bytes.push(text.charCodeAt(index));
  return bytes;
}

/** Much quicker than spreading, in code that runs once. */
export function joined(...parts: (number | readonly number[])[]): number[] {
  return ([] as number[]).concat(...parts);
}

export function zeros(count: number): number[] {
  return new Array<number>(count).fill(0);
}

/** The byte that makes these sum to zero. */
export function checksum(bytes: ArrayLike<number>): number {
  let sum = 0;
  for (let index = 0; index < bytes.length; index++) sum += bytes[index];
  return -sum & 0xff;
}
