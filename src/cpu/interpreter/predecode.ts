/** Turns the bytes at an address into a block of steps, whatever they are. `quick-predecode.ts` is tried first. */
import { PAGE_BYTES } from "../../memory/layout.ts";
import type { Heap } from "../../wasm/field.ts";
import { type CodeCache, pageOf } from "../cache/code-cache.ts";
import { block, DRAFT, HEADER_BYTES, MAX_BLOCK_BYTES, MAX_STEPS, STEP_BYTES, step } from "../cache/layout.ts";
import { decode, type Instruction, MAX_INSTRUCTION_BYTES, NO_REGISTER, RIP } from "../decode/decoder.ts";
import { floatOpcode, isIndirect } from "../decode/operands.ts";
import { engine, gprs } from "../layout.ts";
import { codeSizeOf, stackSizeOf, type Width } from "../mode.ts";
import type { Taps } from "../taps.ts";
import type { Handlers } from "./handlers.ts";
import { endingOf, placeOf, roleOf, Tail, tailOf } from "./step-format.ts";

/**
 * The instructions of the block at a host address: up to a transfer of control or the end of the page. One that
 * crosses into the next page is a block by itself, and is found only if `secondPage` is given.
 */
function decodeBlock(heap: Heap, host: number, codeSize: Width, secondPage: number): Instruction[] {
  const pageEnd = pageOf(host) + PAGE_BYTES;
  const model = heap.get(engine.model);
  if (secondPage) {
    const joined = new Uint8Array(2 * MAX_INSTRUCTION_BYTES);
    joined.set(heap.u8.subarray(host, pageEnd));
    joined.set(heap.u8.subarray(secondPage, secondPage + MAX_INSTRUCTION_BYTES), pageEnd - host);
    return [decode(joined, 0, joined.length, codeSize, model) as Instruction];
  }
  const instructions: Instruction[] = [];
  const end = Math.min(pageEnd, host + MAX_BLOCK_BYTES);
  for (let at = host; at < end && instructions.length < MAX_STEPS; ) {
    const instruction = decode(heap.u8, at, end, codeSize, model);
    if (!instruction) break;
    instructions.push(instruction);
    if (instruction.row.flow !== "next") break;
    at += instruction.length;
  }
  return instructions;
}

export class Predecoder {
  constructor(
    private readonly heap: Heap,
    private readonly cache: CodeCache,
    private readonly handlers: Handlers,
    private readonly taps: Taps,
  ) {
    heap.set(engine.one, 1);
  }

  /** Gives 0 if the first instruction needs `secondPage`. */
  add(host: number, mode: number, secondPage: number): number {
    const { heap } = this;
    const instructions = decodeBlock(heap, host, codeSizeOf(mode), secondPage);
    if (instructions.length === 0) return 0;
    let at = DRAFT + HEADER_BYTES;
    let next = 0;
    for (const instruction of instructions) {
      next += instruction.length;
      heap.set(step.handler, this.handlers.select(instruction, stackSizeOf(mode)), at);
      this.writeStep(at, instruction, next);
      at += STEP_BYTES;
    }
    const last = instructions[instructions.length - 1];
    heap.set(block.host, host, DRAFT);
    heap.set(block.mode, mode, DRAFT);
    heap.set(block.secondPage, secondPage, DRAFT);
    heap.set(block.steps, instructions.length, DRAFT);
    heap.set(block.bytes, next, DRAFT);
    heap.set(block.indirect, Number(isIndirect(last)), DRAFT);
    heap.set(block.ending, endingOf(last), DRAFT);
    const added = this.cache.addDraft();
    if (this.taps.marks(added, instructions)) heap.set(block.marked, 1, added);
    return added;
  }

  private writeStep(at: number, instruction: Instruction, next: number): void {
    const { heap } = this;
    const { reg, rm, base, index, displacement, immediate, memory } = instruction;
    const hasRex = instruction.rex !== 0;
    heap.set(step.reg, placeOf(roleOf(instruction, "reg"), reg, hasRex), at);
    heap.set(step.rm, memory ? addressOf(base) : placeOf(roleOf(instruction, "rm"), rm, hasRex), at);
    heap.set(step.index, addressOf(index), at);
    heap.set(step.scale, instruction.scale, at);
    heap.set(step.segment, instruction.segment, at);
    heap.set(step.next, next, at);
    const { kind } = tailOf(instruction);
    if (kind === Tail.Wide) {
      heap.setBig(step.wide, BigInt(immediate || displacement), at);
      return;
    }
    heap.set(step.immediate, kind === Tail.FloatOpcode ? floatOpcode(instruction) : Number(immediate), at);
    heap.set(step.displacement, kind === Tail.Pair ? instruction.secondImmediate : Number(displacement), at);
    if (base === RIP) this.makeRelativeToBlock(at, Number(displacement) + next);
  }

  /** If the distance no longer fits in a signed word, the index supplies its top bit. */
  private makeRelativeToBlock(at: number, distance: number): void {
    const { heap } = this;
    const fits = distance < 2 ** 31;
    heap.set(step.displacement, fits ? distance : distance - 2 ** 31, at);
    if (fits) return;
    heap.set(step.index, engine.one.at, at);
    heap.set(step.scale, 31, at);
  }
}

function addressOf(register: number): number {
  return (register === NO_REGISTER ? engine.zero : register === RIP ? engine.blockIp : gprs[register]).at;
}
