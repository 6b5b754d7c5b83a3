/**
 * How tools watch execution without the guest noticing. A tap marks blocks as they are decoded. A marked block is never
 * compiled, and the dispatcher calls here around it; all other code runs as fast as ever.
 */
import type { Heap } from "../wasm/field.ts";
import { block, HEADER_BYTES, STEP_BYTES, step } from "./cache/layout.ts";
import { linearIn } from "./context.ts";
import type { Instruction } from "./decode/decoder.ts";
import { engine, Seg } from "./layout.ts";
import type { CpuState } from "./state.ts";

/** A view of one block, valid only during the call that is given it. */
export interface BlockView {
  /** Where it runs this time. It may run at other linear addresses too, but always at the same place in a page. */
  readonly linear: bigint;
  readonly host: number;
  readonly bytes: number;
  /** The offset of an instruction from the start. */
  startOf(index: number): number;
}

export interface Tap {
  /** Whether the tap wants to hear of this block. When its answer changes, it calls `Taps.review`. */
  marks?(block: BlockView, instructions: readonly Instruction[]): boolean;
  /** A block that some tap marked is about to run: whether to call the next three around each instruction. */
  steps?(block: BlockView): boolean;
  /** Whether the run ends here, before the instruction at RIP. */
  pauses?(): boolean;
  before?(): void;
  after?(): void;
  /** Part of a marked block has run. The last instruction is not `finished` if it faulted or goes round again. */
  ran?(block: BlockView, begun: number, finished: boolean): void;
  /** A run is starting, and will not pass this instruction count. */
  approaches?(count: number): void;
  /** The machine was taken to another moment, so what the tap knew of the latest instructions is void. */
  travelled?(): void;
  /** A device's interrupt or an NMI is about to be delivered. */
  interrupt?(vector: number): void;
  /** An interrupt or exception was delivered, or shut the processor down. `faulted` if it added to the fault log. */
  delivered?(faulted: boolean): void;
}

class View implements BlockView {
  linear = 0n;
  at = 0;

  constructor(private readonly heap: Heap) {}

  get host(): number {
    return this.heap.get(block.host, this.at);
  }
  get bytes(): number {
    return this.heap.get(block.bytes, this.at);
  }
  startOf(index: number): number {
    return this.heap.get(step.start, this.at + HEADER_BYTES + index * STEP_BYTES);
  }
}

export class Taps {
  /** Empty unless a tool is in use. */
  readonly all: Tap[] = [];
  private readonly view: View;
  private entryIp = 0n;

  /** @param review Drops the blocks that hold the byte at this offset of their page, or else all, to be marked anew. */
  constructor(
    private readonly state: CpuState,
    readonly review: (pageOffset?: number) => void,
  ) {
    this.view = new View(state.heap);
  }

  add(tap: Tap): void {
    this.all.push(tap);
    if (tap.marks) this.state.heap.set(engine.tapped, 1);
  }

  /** RIP is at the block, here and in `enter`. */
  marks(added: number, instructions: readonly Instruction[]): boolean {
    if (this.all.length === 0) return false;
    const view = this.look(added);
    return this.all.some((tap) => tap.marks?.(view, instructions));
  }

  /** Says whether the block must be stepped through. */
  enter(entered: number): boolean {
    const view = this.look(entered);
    for (const tap of this.all) if (tap.steps?.(view)) return true;
    return false;
  }

  leave(begun: number): void {
    const { view } = this;
    const finished = this.state.rip !== this.entryIp + BigInt(view.startOf(begun - 1));
    for (const tap of this.all) tap.ran?.(view, begun, finished);
  }

  pauses(): boolean {
    return this.all.some((tap) => tap.pauses?.());
  }

  private look(at: number): View {
    const { view, state } = this;
    this.entryIp = state.rip;
    view.at = at;
    view.linear = linearIn(state, Seg.CS, this.entryIp);
    return view;
  }
}
