import { PAGE_BYTES, TLB_ENTRY_BYTES, tlbEntry } from "../../memory/layout.ts";
import { entryOffset } from "../../memory/tlb.ts";
import type { Code } from "../../wasm/code.ts";
import { Late } from "../../wasm/late.ts";
import { type Int, sameValue, Type } from "../../wasm/value.ts";
import type { HostPlace } from "../isa/operand.ts";

/** How far an access may lie from the first of those that share its check. */
const REACH = 128;
/** Far less than the lowest host address of a page, which this may be taken from. */
const LARGEST_IMMEDIATE = 1 << 20;

export interface Reference {
  readonly base: Int;
  readonly offset: number;
  readonly bytes: number;
  readonly write: boolean;
  /** Only accesses of one straight run may widen a check, since those of another may never happen. */
  readonly run: object;
}

/**
 * One TLB check for neighbouring accesses off one base. It is written at the first of them with blanks for its range
 * and its permission, which are filled in again as each later one joins.
 */
export class SharedCheck {
  /** The host address of `base + origin`. An access can add to it, but not subtract. */
  readonly host: Int;
  private readonly origin: number;
  private low: number;
  private high: number;
  private write: boolean;
  private readonly blanks: Record<"start" | "tag" | "limit", Late>;

  /** `descends` if accesses below the base are likely, as on a stack. A draft adds twice, to spare a local. */
  constructor(
    code: Code,
    private readonly table: number,
    private readonly first: Reference,
    descends: boolean,
    isDraft: boolean,
    onMiss: (missed: Int) => void,
  ) {
    const { base, offset, bytes, write } = first;
    const { out } = code;
    const blanks = {
      start: new Late(out, Math.abs(offset) + REACH),
      tag: new Late(out, table + TLB_ENTRY_BYTES),
      limit: new Late(out, PAGE_BYTES),
    };
    const held = base.b ? code.copy(base) : base;
    const start = held.add(blanks.start.as(base.type) as Int);
    const linear = isDraft ? start : code.copy(start);
    const entry = code.copy(entryOffset(linear));
    onMiss(linear.toI64().sub(blanks.tag.loadFrom(entry)).gt(blanks.limit.as(Type.I64)));
    code.temporaries.release((entry.uses | linear.uses | held.uses) & ~base.uses);
    this.origin = !descends && offset >= 0 && offset < LARGEST_IMMEDIATE ? 0 : offset - REACH;
    this.host = code.loadAndAdd(entry, table + tlbEntry.bias.at, held.toI32().add(this.origin));
    this.blanks = blanks;
    this.low = offset;
    this.high = offset + bytes;
    this.write = write;
    this.fillBlanks();
  }

  /** Whether its base is made of these temporaries alone. If not, no later access can have the same. */
  restsOn(uses: number): boolean {
    return (this.first.base.uses & ~uses) === 0;
  }

  /** Gives undefined if the access needs a check of its own. */
  join({ base, offset, bytes, write, run }: Reference): HostPlace | undefined {
    const { first } = this;
    if (Math.abs(offset - first.offset) > REACH || offset < this.origin || !sameValue(base, first.base))
      return undefined;
    if (offset < this.low || offset + bytes > this.high || (write && !this.write)) {
      if (run !== first.run) return undefined;
      this.low = Math.min(this.low, offset);
      this.high = Math.max(this.high, offset + bytes);
      this.write ||= write;
      this.fillBlanks();
    }
    return this.place(offset);
  }

  place(offset: number): HostPlace {
    return { host: this.host, offset: offset - this.origin };
  }

  private fillBlanks(): void {
    const { start, tag, limit } = this.blanks;
    start.set(this.low);
    tag.set(this.table + (this.write ? tlbEntry.writeTag : tlbEntry.readTag).at);
    limit.set(PAGE_BYTES - (this.high - this.low));
  }
}
