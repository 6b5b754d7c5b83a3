const SIZE_BYTES = 5;

/** A growing byte buffer with the integer encodings of the WebAssembly binary format. */
export class ByteWriter {
  /** V8 keeps up to 64 bytes in its own heap, which is far cheaper. */
  buffer = new Uint8Array(64);
  length = 0;

  byte(value: number): void {
    if (this.length === this.buffer.length) this.reserve(1);
    this.buffer[this.length++] = value;
  }

  bytes(values: ArrayLike<number>): void {
    this.reserve(values.length);
    this.buffer.set(values, this.length);
    this.length += values.length;
  }

  /** An opcode and its unsigned immediate. */
  pair(opcode: number, value: number): void {
    if (value > 0x7f || this.length + 2 > this.buffer.length) {
      this.byte(opcode);
      this.unsigned(value);
      return;
    }
    this.buffer[this.length++] = opcode;
    this.buffer[this.length++] = value;
  }

  /** Leaves room for `fill`, and gives its position. */
  blank(width: number): number {
    this.reserve(width);
    this.length += width;
    return this.length - width;
  }

  /** Writes a 32-bit integer, padded to `width` bytes. */
  fill(at: number, width: number, value: number): void {
    const { buffer } = this;
    for (let i = 0; i < width; i++) buffer[at + i] = ((value >> (7 * i)) & 0x7f) | (i + 1 < width ? 0x80 : 0);
  }

  unsigned(value: number): void {
    let rest = value >>> 0;
    for (; rest > 0x7f; rest >>>= 7) this.byte((rest & 0x7f) | 0x80);
    this.byte(rest);
  }

  /** Takes any safe integer. */
  signed(value: number): void {
    let rest = value;
    for (; rest !== (rest | 0); rest = Math.floor(rest / 0x80)) this.byte((rest & 0x7f) | 0x80);
    for (; rest < -0x40 || rest > 0x3f; rest >>= 7) this.byte((rest & 0x7f) | 0x80);
    this.byte(rest & 0x7f);
  }

  signedBig(value: bigint): void {
    let rest = value;
    for (; rest < -0x40n || rest > 0x3fn; rest >>= 7n) this.byte(Number(rest & 0x7fn) | 0x80);
    this.byte(Number(rest & 0x7fn));
  }

  /** ASCII only. */
  name(text: string): void {
    this.unsigned(text.length);
    for (let i = 0; i < text.length; i++) this.byte(text.charCodeAt(i) & 0x7f);
  }

  /** Writes what `write` does, preceded by its length. */
  sized(write: () => void): void {
    const at = this.blank(SIZE_BYTES);
    write();
    this.fill(at, SIZE_BYTES, this.length - at - SIZE_BYTES);
  }

  /** Takes the bytes from `start` on away, and appends them to another. */
  moveTail(start: number, to: ByteWriter): void {
    to.reserve(this.length - start);
    const { buffer, length } = this;
    const target = to.buffer;
    let at = to.length;
    for (let i = start; i < length; i++) target[at++] = buffer[i];
    to.length = at;
    this.length = start;
  }

  view(): Uint8Array {
    return this.buffer.subarray(0, this.length);
  }

  reserve(more: number): void {
    if (this.length + more <= this.buffer.length) return;
    const larger = new Uint8Array(Math.max(4096, this.buffer.length * 4, this.length + more));
    larger.set(this.buffer);
    this.buffer = larger;
  }
}
