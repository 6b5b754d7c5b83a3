/** The slow paths from a linear address to a host address. Each gives 0 when it fails. */
import type { Code } from "../wasm/code.ts";
import { hostFunction, routine } from "../wasm/routine.ts";
import { type Int, i32, Type } from "../wasm/value.ts";
import {
  Access,
  anyWatched,
  bounce,
  FrameFlag,
  loggingWrites,
  OPEN_BUS_PAGE,
  PAGE_BYTES,
  PagingMode,
  paging,
  passiveFrames,
  TlbFlag,
  tlbEntry,
  WATCH_MAP,
  WATCHED_SLOT_COUNT,
  WATCHED_SLOTS,
  WRITTEN_MAP,
} from "./layout.ts";
import { frameMapping, walkPages } from "./page-walk.ts";
import { closedTag, entryOffset, forgetFetcher, hostPageOf, nameFetcher, openWriteTag, tableFor } from "./tlb.ts";

const { I32, I64 } = Type;

/** Takes 1 to write the bounce buffer to its place, or 0 to read it. */
export const moveBounce = hostFunction("moveBounce", [I32], []);
/** Take a physical address and a size. This is how guests draw, so it goes the shortest way. */
export const readPassive = hostFunction("readPassive", [I32, I32], [I32]);
export const writePassive = hostFunction("writePassive", [I32, I32, I32], []);
export const codeWritten = hostFunction("codeWritten", [I32, I32], []);
export const noteWrite = hostFunction("noteWrite", [I32], []);
/** Takes the linear address, the access and the TLB entry that was just opened for it. Gives 0 to refuse the access. */
export const checkEntry = hostFunction("checkEntry", [I64, I32, I32], [I32]);
/** Takes an access within one page: its linear address, size, kind and TLB entry. Gives 0 to refuse it. */
export const watchedAccess = hostFunction("watchedAccess", [I64, I32, I32, I32], [I32]);

/** Beside the `PagingOption`s: `checkEntry` is to be called. */
export const CHECKED_ENTRIES = 0x100;
/** Beside the `Access` bits: the caller has a slower way if this one fails. */
export const IN_PLACE_ONLY = 0x100;

/** The `watchRecord` of an address's page, or 0. */
export function watchRecordOf(code: Code, host: Int): Int {
  return code.load(32, host.shr(12).shl(2), WATCH_MAP);
}

function markWritten(code: Code, host: Int): void {
  code.store(8, host.shr(12), i32(1), WRITTEN_MAP);
}

/** The `Access` bits that may be watched in a page. */
function watchedKinds(code: Code, linear: Int, entry: Int): Int {
  const kindsOf = (page: Int): Int => code.load(8, page.and(WATCHED_SLOT_COUNT - 1), WATCHED_SLOTS);
  return kindsOf(linear.toI32().shr(12)).or(kindsOf(tlbEntry.frame.load(code, entry)));
}

/** Shows `AccessWatch` the part of an access that lies in the entry's page. Gives 0 if it refuses. */
const showAccess = routine("showAccess", [I64, I32, I32, I32], [I32], (code, linear, bytes, access, entry) => {
  code.if(watchedKinds(code, linear, entry).has(access).isZero(), () => code.return(1));
  code.return(...code.call(watchedAccess, linear, bytes, access, entry));
});

/** Shuts the fast path to a page of watched data again, or shows that a page of watched code was opened. */
const guardEntry = routine("guardEntry", [I64, I32, I32], [], (code, page, access, entry) => {
  code.if(access.has(Access.Fetch), () => {
    code.call(showAccess, page, PAGE_BYTES, access, entry);
    code.return();
  });
  const kinds = code.pin(watchedKinds(code, page, entry));
  code.if(kinds.has(Access.Read), () => tlbEntry.readTag.store(code, closedTag(entry), entry));
  code.if(kinds.has(Access.Modify), () => tlbEntry.writeTag.store(code, closedTag(entry), entry));
});

/** Gives the TLB entry that allows this access, walking the tables if there is none, with its tags opened. */
export const lookUp = routine("lookUp", [I64, I32], [I32], (code, linear, access) => {
  const entry = code.pin(tableFor(access).add(entryOffset(linear)));
  const page = code.pin(linear.and(-PAGE_BYTES));
  const needed = code.pin(access.and(Access.Write).or(TlbFlag.Valid).toI64());
  code.if(tlbEntry.page.load(code, entry).and(needed.or(-PAGE_BYTES)).ne(page.or(needed)), () => {
    code.if(code.call(walkPages, linear, access, entry)[0].isZero(), () => code.return(0));
  });
  const mapping = code.pin(frameMapping(code, tlbEntry.frame.load(code, entry)));
  const host = code.pin(mapping.select(mapping.and(-PAGE_BYTES), access.and(Access.Fetch).select(OPEN_BUS_PAGE, 0)));
  forgetFetcher(code, entry);
  tlbEntry.bias.store(code, host.sub(page.toI32()), entry);
  code.if(host, () => tlbEntry.readTag.store(code, page, entry));
  code.if(access.has(Access.Fetch), () => nameFetcher(code, entry));
  const writable = tlbEntry.page.load(code, entry).has(TlbFlag.Writable).and(mapping.and(FrameFlag.Writable));
  code.if(writable.and(access.has(Access.Fetch).isZero()), () => {
    const observed = watchRecordOf(code, host).or(loggingWrites.load(code));
    code.if(observed.isZero(), () => {
      openWriteTag(code, entry, page, host);
      markWritten(code, host);
    });
  });
  code.unlikely(anyWatched.load(code), () => code.call(guardEntry, page, access, entry));
  code.unlikely(paging.options.load(code).and(CHECKED_ENTRIES), () => {
    code.if(code.call(checkEntry, linear, access, entry)[0].isZero(), () => code.return(0));
  });
  code.return(entry);
});

const touchesCode = routine("touchesCode", [I32, I32], [I32], (code, host, bytes) => {
  const bitmap = watchRecordOf(code, host);
  code.if(bitmap.isZero(), () => code.return(0));
  const at = code.variable(host.and(PAGE_BYTES - 1));
  const left = code.variable(bytes);
  code.loop(() => {
    const span = code.pin(left.current.lt(24).select(left.current, 24));
    const bits = code.load(32, bitmap.add(at.current.shr(3))).shr(at.current.and(7));
    code.if(bits.has(i32(1).shl(span).sub(1)), () => code.return(1));
    at.set(at.current.add(span));
    left.set(left.current.sub(span));
    code.if(left.current.isZero(), () => code.return(0));
  });
});

/** Returns the host address of an access that can work on memory in place, if it is one. */
function returnIfInPlace(code: Code, entry: Int, offset: Int, bytes: Int, access: Int): void {
  const page = hostPageOf(code, entry);
  code.if(page.ne(0).and(offset.add(bytes).le(PAGE_BYTES)), () => {
    const host = code.pin(page.add(offset));
    code.if(access.has(Access.Write).isZero(), () => code.return(host));
    code.if(frameMapping(code, tlbEntry.frame.load(code, entry)).has(FrameFlag.Writable), () => {
      code.if(code.call(touchesCode, host, bytes)[0], () => {
        code.if(access.has(Access.OverCode).isZero(), () => code.return(0));
        code.call(codeWritten, host, bytes);
      });
      code.if(loggingWrites.load(code), () => code.call(noteWrite, host));
      markWritten(code, host);
      code.return(host);
    });
  });
}

/** Moves the bounce buffer's content. `direct` serves if that is one access to the passive device. */
function transferBounce(code: Code, writing: boolean, direct: (address: Int, bytes: Int) => void): void {
  const [frame, offset, bytes] = [bounce.firstFrame, bounce.offset, bounce.bytes].map((field) => field.load(code));
  code.if(
    isPassive(code, frame).and(bytes.le(4)).and(offset.add(bytes).le(PAGE_BYTES)),
    () => direct(frame.mul(PAGE_BYTES).add(offset), bytes),
    () => code.call(moveBounce, Number(writing)),
  );
}

/** Whoever was given the bounce buffer for a write calls this after storing into it. */
export const drainBounce = routine("drainBounce", [], [], (code) => {
  transferBounce(code, true, (address, bytes) => {
    const used = i32(-1).shr(i32(32).sub(bytes.mul(8)));
    code.call(writePassive, address, bytes, code.load(32, bounce.buffer).and(used));
  });
});

function returnBounce(code: Code, offset: Int, bytes: Int, access: Int): void {
  bounce.offset.store(code, offset);
  bounce.bytes.store(code, bytes);
  code.if(access.has(Access.Read), () =>
    transferBounce(code, false, (address) => code.store(32, bounce.buffer, code.call(readPassive, address, bytes)[0])),
  );
  code.return(bounce.buffer);
}

export function isPassive(code: Code, frame: Int): Int {
  return frame.sub(passiveFrames.first.load(code)).lt(passiveFrames.count.load(code));
}

/** Serves any access of up to 64 bytes, in place or through the bounce buffer. A failure fills in `refused`. */
export const translate = routine("translate", [I64, I32, I32], [I32], (code, linear, bytes, access) => {
  const [entry] = code.call(lookUp, linear, access);
  code.if(entry.isZero(), () => code.return(0));
  code.unlikely(anyWatched.load(code), () => code.call(showAccess, linear, bytes, access, entry));
  const offset = code.pin(linear.toI32().and(PAGE_BYTES - 1));
  returnIfInPlace(code, entry, offset, bytes, access.or(Access.OverCode));

  bounce.firstFrame.store(code, tlbEntry.frame.load(code, entry));
  code.if(offset.add(bytes).gt(PAGE_BYTES), () => {
    const next = linear.or(PAGE_BYTES - 1).add(1);
    const wrapped = paging.mode.load(code).eq(PagingMode.Long).select(next, next.and(0xffffffff));
    const [second] = code.call(lookUp, wrapped, access);
    code.if(second.isZero(), () => code.return(0));
    code.unlikely(anyWatched.load(code), () => {
      code.call(showAccess, wrapped, offset.add(bytes).sub(PAGE_BYTES), access, second);
    });
    bounce.secondFrame.store(code, tlbEntry.frame.load(code, second));
  });
  returnBounce(code, offset, bytes, access);
});

/** Serves only an access to plain memory within one page, and fails on any other with no effect but a TLB fill. */
export const translateInPlace = routine("translateInPlace", [I64, I32, I32], [I32], (code, linear, bytes, access) => {
  const [entry] = code.call(lookUp, linear, access.or(IN_PLACE_ONLY));
  code.if(entry, () => {
    code.unlikely(anyWatched.load(code), () => {
      code.if(code.call(showAccess, linear, bytes, access.or(IN_PLACE_ONLY), entry)[0].isZero(), () => code.return(0));
    });
    const offset = code.pin(linear.toI32().and(PAGE_BYTES - 1));
    returnIfInPlace(code, entry, offset, bytes, access);
    const frame = tlbEntry.frame.load(code, entry);
    code.if(access.has(Access.OrPassive).and(isPassive(code, frame)).and(offset.add(bytes).le(PAGE_BYTES)), () => {
      bounce.firstFrame.store(code, frame);
      returnBounce(code, offset, bytes, access);
    });
  });
  code.return(0);
});
