/**
 * The interpreter: one generated loop per code size holds the common forms, and calls a function for each rare one.
 * Both are generated when first needed, once per process, unless the build has done so.
 */
import { Code } from "../../wasm/code.ts";
import { type CompiledModule, compileModule, type Linker, TABLE_LENGTH } from "../../wasm/linker.ts";
import type { WasmFunction } from "../../wasm/platform.ts";
import { type PrebuiltModule, prebuiltModule } from "../../wasm/prebuilt.ts";
import { type Callee, routine } from "../../wasm/routine.ts";
import { type Int, Type } from "../../wasm/value.ts";
import { EarlyEnd, FIRST_LOOP_SLOT, FIRST_RARE_HANDLER, LOOP_SIGNATURE, STEP_BYTES, step } from "../cache/layout.ts";
import type { TableSlots } from "../cache/table-slots.ts";
import type { Form } from "../isa/emitter.ts";
import { engine, registers } from "../layout.ts";
import type { Width } from "../mode.ts";
import { PlainAccess, startOf } from "./access.ts";
import { chain } from "./chaining.ts";
import { commonForms, familyOf, groupAlike, keyOf, nameOf, OFTEN_IN_MEMORY } from "./forms.ts";
import { HandlerEmitter, type HandlerExits, hostWorks, runHostWork } from "./handler-emitter.ts";

enum Outcome {
  Next,
  Jumped,
  Faulted,
}
const RARE_SIGNATURE = { parameters: [Type.I32], results: [Type.I32] } as const;

function emitLoop(code: Code, first: Int, codeSize: Width, forms: readonly Form[]): void {
  const at = code.variable(first);
  const begun = (): Int => at.current.sub(engine.firstStep.load(code)).shr(Math.log2(STEP_BYTES)).add(1);
  const setRip = (offset: Int): void => {
    const rip = engine.blockIp.load(code).add(offset.toI64());
    registers.rip.store(code, codeSize === 64 ? rip : rip.toI32());
  };
  const plain = codeSize === 16 ? undefined : new PlainAccess(code);
  const faulted = code.begin("block");
  const leave = code.begin("block");
  const again = code.begin("loop");
  const jumped = code.begin("block");
  const next = code.begin("block");
  const exits = { next: () => code.br(next), jumped: () => code.br(jumped), faulted: () => code.br(faulted) };
  const [rare, ...cases] = [undefined, ...forms].map(() => code.begin("block")).reverse();
  code.brTable(step.handler.load(code, at.current), [rare, ...cases, rare]);
  code.end();
  const slot = step.handler.load(code, at.current).sub(FIRST_RARE_HANDLER);
  // This always holds. V8 keeps the loop's variables in registers only if it takes each call to be unlikely.
  code.unlikely(slot.geS(0), () => {
    const [outcome] = code.callIndirect(RARE_SIGNATURE, slot, at.current);
    code.brIf(outcome.eq(Outcome.Next), next, "likely");
    code.brIf(outcome.eq(Outcome.Jumped), jumped);
  });
  code.br(faulted);
  for (const form of forms) {
    code.end();
    code.temporaries.keepOnly(0);
    emitForm(code, form, codeSize, at.current, exits, OFTEN_IN_MEMORY.has(form.row.mnemonic) ? plain : undefined);
  }
  code.end();
  at.set(at.current.add(STEP_BYTES));
  const end = engine.endStep.load(code);
  code.brIf(at.current.lt(end), again);
  at.set(at.current.sub(STEP_BYTES));
  code.if(end.ne(EarlyEnd.AtRip), () => setRip(step.next.load(code, at.current)));
  code.end();
  at.set(chain(code, codeSize === 64, at.current, registers.rip.load(code), leave));
  code.br(again);
  code.end();
  code.end();
  code.return(begun());
  code.end();
  setRip(startOf(code, at.current));
  code.return(begun().neg());
}

interface Loop {
  readonly routine: Callee;
  /** The form that each case was written for, from case 1. */
  readonly forms: readonly Form[];
  readonly cases: Map<number, number>;
}

const loops = new Map<Width, Loop>();

export function loopFor(codeSize: Width): Loop {
  let loop = loops.get(codeSize);
  if (loop) return loop;
  const groups = groupAlike(commonForms(codeSize));
  const forms = groups.map(([first]) => first);
  if (forms.length >= FIRST_RARE_HANDLER || FIRST_RARE_HANDLER + TABLE_LENGTH > 1 << step.handler.bits) {
    throw new RangeError("a step cannot name every handler");
  }
  const { parameters, results } = LOOP_SIGNATURE;
  loop = {
    routine: routine(`interpret${codeSize}`, parameters, results, (code, at) => emitLoop(code, at, codeSize, forms)),
    forms,
    cases: new Map(groups.flatMap((alike, index) => alike.map((form) => [keyOf(form, codeSize), index + 1]))),
  };
  loops.set(codeSize, loop);
  return loop;
}

/** The ids in `hostWorks` that each form's code holds: the first, and how many. By the form's name. */
export const workIds = new Map<string, readonly number[]>();

function emitForm(code: Code, form: Form, stackSize: Width, at: Int, exits: HandlerExits, plain?: PlainAccess): void {
  const first = hostWorks.length;
  new HandlerEmitter(code, form, stackSize, at, exits, plain).emit();
  if (hostWorks.length > first) workIds.set(nameOf(form, stackSize), [first, hostWorks.length - first]);
}

export function rareCode(form: Form, stackSize: Width): Code {
  const code = new Code(nameOf(form, stackSize), RARE_SIGNATURE);
  const exit = (outcome: Outcome) => (): void => code.return(outcome);
  const exits = { next: exit(Outcome.Next), jumped: exit(Outcome.Jumped), faulted: exit(Outcome.Faulted) };
  emitForm(code, form, stackSize, code.parameters[0] as Int, exits);
  return code;
}

const rareHandlers = new Map<number, CompiledModule>();

function rareHandler(key: number, form: Form, stackSize: Width): CompiledModule {
  const module = rareHandlers.get(key) ?? compileModule([rareCode(form, stackSize)]);
  rareHandlers.set(key, module);
  return module;
}

/** No file can hold the closures that prebuilt code calls. So the first call runs the meaning again, to get them. */
function expectHostWork({ notes }: PrebuiltModule, form: Form, stackSize: Width): void {
  const [first, count] = notes[nameOf(form, stackSize)] ?? [0, 0];
  if (count === 0 || hostWorks[first]) return;
  let isRecovered = false;
  const recovered = (id: number) => {
    if (isRecovered) return hostWorks[id];
    isRecovered = true;
    const end = hostWorks.length;
    rareCode(form, stackSize);
    for (const [index, made] of hostWorks.splice(end).entries()) hostWorks[first + index] = made;
    return hostWorks[id];
  };
  for (let id = first; id < first + count; id++) {
    hostWorks[id] = {
      get work() {
        return recovered(id).work;
      },
      get narrow() {
        return recovered(id).narrow;
      },
    };
  }
}

/** The handlers that one processor has linked. */
export class Handlers {
  /** By form: the step's `handler`. */
  private readonly linked = new Map<number, number>();

  constructor(
    private readonly linker: Linker,
    private readonly slots: TableSlots,
  ) {
    const [reserved] = prebuiltModule(runHostWork.name)?.notes[runHostWork.name] ?? [0];
    hostWorks.length = Math.max(hostWorks.length, reserved);
  }

  /** Gives the step's `handler`. It may take one of the table's slots. */
  select(form: Form, stackSize: Width): number {
    const key = keyOf(form, stackSize);
    let word = this.linked.get(key);
    if (word !== undefined) return word;
    const loop = loopFor(form.codeSize);
    this.linker.table.set(FIRST_LOOP_SLOT + (form.codeSize >> 5), this.linker.get(loop.routine));
    const common = loop.cases.get(key);
    const prebuilt = prebuiltModule(common ? loop.routine.name : familyOf(form));
    if (prebuilt) expectHostWork(prebuilt, common ? loop.forms[common - 1] : form, stackSize);
    word = common ?? this.slots.take(this.linkRare(key, form, stackSize, prebuilt)) + FIRST_RARE_HANDLER;
    this.linked.set(key, word);
    return word;
  }

  /** Call when the table's slots are cleared. */
  clear(): void {
    this.linked.clear();
  }

  private linkRare(key: number, form: Form, stackSize: Width, prebuilt: PrebuiltModule | undefined): WasmFunction {
    const name = nameOf(form, stackSize);
    if (prebuilt?.functions.includes(name)) return this.linker.getPrebuilt(prebuilt, name);
    return (this.linker.instantiate(rareHandler(key, form, stackSize)) as WasmFunction[])[0];
  }
}
