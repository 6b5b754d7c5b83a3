/** What the build generates ahead of time: the routines of every machine, the loops, and the integer handlers. */
import { watchBytes } from "../../memory/code-watch.ts";
import { fillFrames } from "../../memory/physical.ts";
import { closeWriteTags, flushTlb, invalidatePage, refillEntry } from "../../memory/tlb.ts";
import { drainBounce, lookUp, translate, translateInPlace } from "../../memory/translate.ts";
import { gather } from "../../wasm/linker.ts";
import { packPrebuilt, type Unpacked } from "../../wasm/prebuilt.ts";
import type { Callee } from "../../wasm/routine.ts";
import { fileDraft } from "../cache/filing.ts";
import { dispatch } from "../dispatcher.ts";
import { type Form, Repeat } from "../isa/emitter.ts";
import { readFlags, writeFlags } from "../isa/flags.ts";
import { rows } from "../isa/index.ts";
import { loadSegment, refreshMode, type Width } from "../mode.ts";
import { deliverThroughPlainGate } from "../system/plain-interrupts.ts";
import { watchAccess } from "./access.ts";
import { commonForms, familyOf, formsOf, keyOf, nameOf } from "./forms.ts";
import { hostWorks, runHostWork } from "./handler-emitter.ts";
import { loopFor, rareCode, workIds } from "./handlers.ts";

/** These are linked before the processor has provided its host functions, so they may call only the memory's. */
const EARLY = [
  ...[fillFrames, flushTlb, closeWriteTags, invalidatePage, refillEntry, lookUp, translate, translateInPlace],
  ...[drainBounce, watchBytes, readFlags, writeFlags, refreshMode, loadSegment],
];
const LATE = [dispatch, fileDraft, deliverThroughPlainGate, runHostWork, watchAccess];
const CODE_SIZES: readonly Width[] = [16, 32, 64];
const INTEGER_BANKS = ["gpr", "segment", "control"];

function rareForms(codeSize: Width): Form[] {
  const { cases } = loopFor(codeSize);
  return rows
    .filter(
      ({ opcode, operands }) =>
        (opcode[0] & 0xf8) !== 0xd8 && operands.every(({ bank }) => INTEGER_BANKS.includes(bank)),
    )
    .filter(({ addressSize = codeSize }) => addressSize === codeSize)
    .flatMap((row) => formsOf(row, codeSize, true))
    .flatMap((form) => (form.row.repeats ? [form, { ...form, repeat: Repeat.WhileEqual }] : [form]))
    .filter((form) => !cases.has(keyOf(form, codeSize)));
}

function asRoutine(form: Form): Callee {
  const code = rareCode(form, form.codeSize);
  return { name: code.name, ...code.signature, code: () => code };
}

/** Call it in a process that has generated no handler. */
export function prebuild(): Uint8Array {
  const shared = new Set<string>();
  /** Each has its own copy of the small routines that it calls, which makes those calls direct. */
  const moduleOf = (key: string | undefined, routines: readonly Callee[], forms: readonly Form[] = []): Unpacked => {
    const { functions, imports, encode } = gather(routines, (name) => shared.has(name));
    if (new Set(functions).size < functions.length) throw new Error(`two functions of ${key} have one name`);
    if (key === undefined) for (const name of functions) shared.add(name);
    const names = new Set(forms.map((form) => nameOf(form, form.codeSize)));
    const notes = Object.fromEntries([...workIds].filter(([name]) => names.has(name)));
    return { keys: key === undefined ? functions : [key], functions, imports, notes, bytes: encode() };
  };
  const [early, late] = [EARLY, LATE].map((routines) => moduleOf(undefined, routines));
  const handlers = CODE_SIZES.flatMap((codeSize) => {
    const { routine } = loopFor(codeSize);
    const rare = rareForms(codeSize);
    const families = [...new Set(rare.map(familyOf))].map((family) => {
      const forms = rare.filter((form) => familyOf(form) === family);
      return moduleOf(family, forms.map(asRoutine), forms);
    });
    return [moduleOf(routine.name, [routine], commonForms(codeSize)), ...families];
  });
  return packPrebuilt([early, { ...late, notes: { [runHostWork.name]: [hostWorks.length] } }, ...handlers]);
}
