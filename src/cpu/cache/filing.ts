/** The code cache's generated code: finding a block, and adding one. */
import { watchBytes } from "../../memory/code-watch.ts";
import { PAGE_BYTES, WATCH_RECORD_COUNT, watchRecords } from "../../memory/layout.ts";
import { watchRecordOf } from "../../memory/translate.ts";
import type { Code } from "../../wasm/code.ts";
import { routine } from "../../wasm/routine.ts";
import { type Int, i32, Type } from "../../wasm/value.ts";
import {
  BUCKET_SHIFT,
  BUCKETS,
  block,
  codePage,
  DRAFT,
  FREE_LISTS,
  gap,
  HEADER_BYTES,
  LARGEST_BLOCK_BYTES,
  STEP_BYTES,
} from "./layout.ts";

const bucketOf = (record: Int, host: Int): Int =>
  record.add(
    host
      .and(PAGE_BYTES - 1)
      .shr(BUCKET_SHIFT)
      .shl(2),
  );

/** The first of a list through `block.next` that holds every block at this address, or 0. */
export function firstCandidate(code: Code, host: Int): Int {
  const record = watchRecordOf(code, host);
  return record.select(code.load(32, bucketOf(record, host), BUCKETS), 0);
}

/** The address of the guess at what follows a block, once RIP has moved this far from its start. */
export function guessAfter(code: Code, ended: Int, distance: Int): Int {
  const jumped = distance.toI32().ne(block.bytes.load(code, ended));
  return ended.add(jumped.shl(2)).add(block.successors[0].at);
}

/**
 * Tries the block that is named at the address `guess`, and corrects that if it is wrong. If there is none, `missing`
 * gives one or branches away.
 */
export function findBlock(code: Code, host: Int, mode: Int, guess: Int, missing: () => Int | undefined): Int {
  const key = code.pin(mode.toI64().shl(32).or(host.toI64()));
  const found = code.variable(code.load(32, guess));
  const matches = (): Int => code.load(64, found.current, block.host.at).eq(key);
  code.block((done) => {
    code.brIf(matches(), done, "likely");
    found.set(firstCandidate(code, host));
    code.loop((there) => {
      code.unlikely(found.current.isZero(), () => {
        const made = missing();
        if (!made) return;
        found.set(made);
        code.br(there);
      });
      code.brIf(matches(), there, "likely");
      found.set(block.next.load(code, found.current));
    });
    code.store(32, guess, found.current);
  });
  return found.current;
}

/** Whether any block that lies within one page can be filed. */
export function hasRoom(code: Code): Int {
  const fits = gap.end.load(code).sub(gap.start.load(code)).ge(LARGEST_BLOCK_BYTES);
  return fits.and(watchRecords.used.load(code).lt(WATCH_RECORD_COUNT));
}

/** Adds a copy of the block at `DRAFT`, and watches the bytes in its first page. Gives the copy. */
export const fileDraft = routine("fileDraft", [], [Type.I32], (code) => {
  const [host, steps, bytes] = [block.host, block.steps, block.bytes].map((field) => field.load(code, DRAFT));
  const size = code.pin(steps.mul(STEP_BYTES).add(HEADER_BYTES));
  const added = code.variable(code.load(32, steps.shl(2), FREE_LISTS));
  code.if(
    added.current,
    () => code.store(32, steps.shl(2), block.next.load(code, added.current), FREE_LISTS),
    () => {
      added.set(gap.start.load(code));
      gap.start.store(code, added.current.add(size));
    },
  );
  const done = code.variable(i32(0));
  code.loop((copied) => {
    for (let word = 0; word < STEP_BYTES; word += 8) {
      code.store(64, added.current.add(done.current), code.load(64, done.current, DRAFT + word), word);
    }
    done.set(done.current.add(STEP_BYTES));
    code.brIf(done.current.eq(size), copied);
  });

  const leftInPage = code.pin(i32(PAGE_BYTES).sub(host.and(PAGE_BYTES - 1)));
  const [record] = code.call(watchBytes, host, bytes.lt(leftInPage).select(bytes, leftInPage));
  const bucket = code.pin(bucketOf(record, host));
  block.next.store(code, code.load(32, bucket, BUCKETS), added.current);
  code.store(32, bucket, added.current, BUCKETS);
  codePage.blocks.store(code, codePage.blocks.load(code, record).add(1), record);
  codePage.hits.store(code, 0, record);
  code.return(added.current);
});
