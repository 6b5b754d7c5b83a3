import type { Heap } from "../wasm/field.ts";
import type { Linker } from "../wasm/linker.ts";
import { routine } from "../wasm/routine.ts";
import { i64, Type } from "../wasm/value.ts";
import {
  PAGE_BYTES,
  WATCH_BITMAP_BYTES,
  WATCH_MAP,
  WATCH_RECORD_BYTES,
  WATCH_RECORD_COUNT,
  WATCH_RECORDS,
  watchRecord,
  watchRecords,
} from "./layout.ts";
import { closeWriteTags } from "./tlb.ts";
import { codeWritten, watchRecordOf } from "./translate.ts";

const { I32 } = Type;
/** So many bits lie within one word, wherever in a byte they start. */
const SPAN = 56;

/** Takes a host address and a length, and gives the page's record. There must be room for one. */
export const watchBytes = routine("watchBytes", [I32, I32], [I32], (code, host, length) => {
  const record = code.variable(watchRecordOf(code, host));
  code.unlikely(record.current.isZero(), () => {
    record.set(watchRecords.firstFree.load(code));
    code.if(
      record.current,
      () => watchRecords.firstFree.store(code, watchRecord.nextFree.load(code, record.current)),
      () => {
        const made = watchRecords.made.load(code);
        watchRecords.made.store(code, made.add(1));
        record.set(made.mul(WATCH_RECORD_BYTES).add(WATCH_RECORDS));
      },
    );
    watchRecords.used.store(code, watchRecords.used.load(code).add(1));
    watchRecord.hostPage.store(code, host.and(-PAGE_BYTES), record.current);
    code.store(32, host.shr(12).shl(2), record.current, WATCH_MAP);
    code.call(closeWriteTags, host.and(-PAGE_BYTES));
  });
  const at = code.variable(host.and(PAGE_BYTES - 1));
  const left = code.variable(length);
  code.loop((done) => {
    const span = code.pin(left.current.lt(SPAN).select(left.current, SPAN));
    const word = code.pin(record.current.add(at.current.shr(3)));
    const bits = i64(1).shl(span).sub(1).shl(at.current.and(7));
    code.store(64, word, code.load(64, word).or(bits));
    at.set(at.current.add(span));
    left.set(left.current.sub(span));
    code.brIf(left.current.isZero(), done);
  });
  code.return(record.current);
});

/** Knows which bytes were decoded as code, and reports a write to one before it happens. Ranges stay in one page. */
export class CodeWatch {
  onWrite: (host: number, length: number) => void = () => {};

  constructor(
    private readonly heap: Heap,
    private readonly linker: Linker,
  ) {
    linker.provide(codeWritten, (host: number, length: number) => this.onWrite(host >>> 0, length));
  }

  /** How many more pages can be watched. */
  get room(): number {
    return WATCH_RECORD_COUNT - this.heap.get(watchRecords.used);
  }

  /** The host addresses of the pages that are watched. */
  pages(): number[] {
    const { heap } = this;
    const pageAt = (_: unknown, index: number): number =>
      heap.get(watchRecord.hostPage, WATCH_RECORDS + index * WATCH_RECORD_BYTES);
    return Array.from({ length: heap.get(watchRecords.made) }, pageAt).filter((page) => page !== 0);
  }

  /** The `watchRecord` of this address's page, or 0. */
  recordOf(host: number): number {
    return this.heap.u32[slotOf(host)];
  }

  /** Gives the page's record. */
  watch(host: number, length: number): number {
    return this.linker.get(watchBytes)(host, length);
  }

  /** Forgets the code bytes of this address's page, but keeps the page off the fast path for more to be marked. */
  clearPage(host: number): void {
    const record = this.recordOf(host);
    if (record !== 0) this.heap.u8.fill(0, record, record + WATCH_BITMAP_BYTES);
  }

  releasePage(host: number): void {
    const { heap } = this;
    const record = this.recordOf(host);
    if (record === 0) return;
    heap.u8.fill(0, record, record + WATCH_RECORD_BYTES);
    heap.set(watchRecord.nextFree, heap.get(watchRecords.firstFree), record);
    heap.set(watchRecords.firstFree, record);
    heap.set(watchRecords.used, heap.get(watchRecords.used) - 1);
    heap.u32[slotOf(host)] = 0;
  }

  beforeWrite(host: number, length: number): void {
    const bitmap = this.recordOf(host);
    if (bitmap === 0) return;
    const start = host % PAGE_BYTES;
    for (let bit = start; bit < start + length; bit++) {
      if ((this.heap.u8[bitmap + (bit >> 3)] & (1 << (bit & 7))) === 0) continue;
      this.onWrite(host, length);
      return;
    }
  }
}

function slotOf(host: number): number {
  return WATCH_MAP / 4 + (host >>> 12);
}
