/** A growing array of 32-bit words. */
export class Words {
  private buffer = new Int32Array(0x4000);
  length = 0;

  add(word: number): void {
    if (this.length === this.buffer.length) {
      const larger = new Int32Array(2 * this.length);
      larger.set(this.buffer);
      this.buffer = larger;
    }
    this.buffer[this.length++] = word;
  }

  increment(index: number): void {
    this.buffer[index]++;
  }

  /** Gives a copy of them all, and starts again. */
  take(): Int32Array {
    const taken = this.buffer.slice(0, this.length);
    this.length = 0;
    return taken;
  }
}
