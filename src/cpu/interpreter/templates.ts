/**
 * What generated code knows of the instruction set: tables that the decoder fills as the guest needs them. A template
 * serves all instructions that differ only in their registers, addresses, segment and immediates.
 */
import { type Heap, Layout } from "../../wasm/field.ts";
import { hostFunction } from "../../wasm/routine.ts";
import { Type } from "../../wasm/value.ts";
import { TEMPLATE_AREA, TEMPLATE_AREA_BYTES } from "../cache/layout.ts";
import type { TableSlots } from "../cache/table-slots.ts";
import { decode, isRefusal, MAX_INSTRUCTION_BYTES, shapeOf } from "../decode/decoder.ts";
import { isIndirect } from "../decode/operands.ts";
import { engine, registers } from "../layout.ts";
import { codeSizeOf, stackSizeOf } from "../mode.ts";
import type { Handlers } from "./handlers.ts";
import { endingOf, placeOf, ROLE_COUNT, roleOf, tailOf } from "./step-format.ts";

const { I32 } = Type;

/** Takes an index of `SHAPES`, and gives that entry. */
export const learnOpcode = hostFunction("learnOpcode", [I32], [I32]);
/** Takes the host address of an instruction and a free template. Gives 1 if it has filled in all but the key. */
export const learnTemplate = hostFunction("learnTemplate", [I32, I32], [I32]);

const record = new Layout();
export const template = {
  /** 0 while it is free. */
  key: record.field(32),
  handler: record.field(16),
  /** The rows of `PLACES` for `step.reg` and `step.rm`. */
  regPlaces: record.field(8),
  rmPlaces: record.field(8),
  /** See `tailOf`. */
  tail: record.field(8),
  firstBytes: record.field(8),
  tailBytes: record.field(8),
  endsBlock: record.field(8),
  /** As in the header of a block that ends here. */
  indirect: record.field(8),
  ending: record.field(8),
};
export const TEMPLATE_BYTES = record.area(0);

/** An `OpcodeShape`, with its masks as those of ModRM and, a byte higher, of REX. */
export enum Shape {
  Masks = 0xfff,
  HasModrm = 0x1000,
  MayAddress = 0x2000,
  Known = 0x4000,
}

const area = new Layout(TEMPLATE_AREA);
/** A hash table with linear probing. */
export const TEMPLATE_BITS = 13;
export const TEMPLATES = area.area(TEMPLATE_BYTES << TEMPLATE_BITS);
/** A 16-bit `Shape` for each opcode as `shapeOf` takes it, and then the same for 64-bit mode. */
export const OPCODES = 0x400;
export const SHAPES = area.area(2 * OPCODES * 2);
/** For each `Role` a row of `placeOf` by the register's number, and then the same with REX. */
export const REGISTERS = 16;
export const PLACES = area.area(ROLE_COUNT * 2 * REGISTERS);
if (area.end > TEMPLATE_AREA + TEMPLATE_AREA_BYTES) throw new RangeError("the templates have outgrown their area");

const MOST_TEMPLATES = 1 << (TEMPLATE_BITS - 1);

export class Templates {
  private count = 0;

  constructor(
    private readonly heap: Heap,
    private readonly handlers: Handlers,
    private readonly slots: TableSlots,
  ) {
    for (let at = 0; at < ROLE_COUNT * 2 * REGISTERS; at++) {
      heap.u8[PLACES + at] = placeOf(Math.floor(at / (2 * REGISTERS)), at % REGISTERS, (at & REGISTERS) !== 0);
    }
  }

  learnOpcode(index: number): number {
    const { hasModrm, ignoresMod, modrmMask, rexMask } = shapeOf(index % OPCODES, index >= OPCODES);
    const modrm = hasModrm ? Shape.HasModrm | (ignoresMod ? 0 : Shape.MayAddress) : 0;
    const shape = Shape.Known | modrm | (rexMask << 8) | modrmMask;
    this.heap.u16[SHAPES / 2 + index] = shape;
    return shape;
  }

  /** Bytes that are no instruction get no template. */
  learn(host: number, free: number): boolean {
    const { heap } = this;
    if (this.count === MOST_TEMPLATES) {
      this.clear();
      return false;
    }
    const mode = heap.get(registers.mode);
    const instruction = decode(heap.u8, host, host + MAX_INSTRUCTION_BYTES, codeSizeOf(mode), heap.get(engine.model));
    if (!instruction || isRefusal(instruction.row) || this.slots.room === 0) return false;
    const { kind, firstBytes, bytes } = tailOf(instruction);
    heap.set(template.handler, this.handlers.select(instruction, stackSizeOf(mode)), free);
    heap.set(template.regPlaces, roleOf(instruction, "reg") * 2 * REGISTERS, free);
    heap.set(template.rmPlaces, roleOf(instruction, "rm") * 2 * REGISTERS, free);
    heap.set(template.tail, kind, free);
    heap.set(template.firstBytes, firstBytes, free);
    heap.set(template.tailBytes, bytes, free);
    heap.set(template.endsBlock, Number(instruction.row.flow !== "next"), free);
    heap.set(template.indirect, Number(isIndirect(instruction)), free);
    heap.set(template.ending, endingOf(instruction), free);
    this.count++;
    return true;
  }

  /** Call when the handlers are cleared. */
  clear(): void {
    this.heap.u8.fill(0, TEMPLATES, TEMPLATES + (TEMPLATE_BYTES << TEMPLATE_BITS));
    this.count = 0;
  }
}
