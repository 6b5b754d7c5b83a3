/** Random programs of many functions, which call and jump to each other while their code is patched and remapped. */
import { assemble } from "../../../src/cpu/decode/assembler.ts";
import { PAGE_BYTES } from "../../../src/memory/layout.ts";
import { PAGE_TABLES } from "../harness.ts";
import { Random } from "../host/random.ts";

export const ORIGIN = 0x20000;
/** Where a second image lies, which differs only in its constants. The program maps pages of either at `ORIGIN`. */
export const TWIN = 0x60000;
const TABLES = 0x90000;
const FUNCTIONS = 20;
const CASES = 16;

/** EAX is a hash of all that has run, and decides each turn. ECX limits the depth of calls. */
class Writer {
  readonly lines: string[] = [];
  readonly tables: string[] = [];
  private labels = 0;
  private readonly word: number;
  private readonly sp: string;
  private readonly dx: string;

  constructor(
    private readonly random: Random,
    private readonly constants: Random,
    bits: 32 | 64,
  ) {
    this.word = bits / 8;
    [this.sp, this.dx] = bits === 64 ? ["rsp", "rdx"] : ["esp", "edx"];
  }

  main(): void {
    this.add("main: mov ecx, 90", "call f0", "call f1", "jmp main");
    for (let index = 0; index < FUNCTIONS; index++) {
      // Most have the end of a page among their first instructions.
      const before = this.random.oneIn(3) ? this.random.below(2000) : 14 + this.random.below(24);
      const end = this.label();
      this.add(
        `${end}: times (${2 * PAGE_BYTES - before} - (${end} - main) % ${PAGE_BYTES}) % ${PAGE_BYTES} hlt`,
        `f${index}:`,
      );
      this.mix();
      for (let left = this.random.below(5); left > 0; left--) this.statement(index);
      if (index < FUNCTIONS - 1 && this.random.oneIn(4)) this.add(`jmp ${this.laterThan(index)}`);
      else this.add("ret");
    }
  }

  private add(...lines: string[]): void {
    this.lines.push(...lines);
  }

  private label = (): string => `l${this.labels++}`;

  private laterThan(index: number): string {
    return `f${index + 1 + this.random.below(FUNCTIONS - 1 - index)}`;
  }

  private mix(): void {
    this.add(`add eax, ${0x10000 + this.constants.below(0x100000)}`, "imul eax, eax, 0x2c9277b5", "rol eax, 13");
  }

  /** Once in `period` times. */
  private sometimes(period: number, ...lines: string[]): void {
    const over = this.label();
    this.add(`test eax, ${period - 1}`, `jnz ${over}`, ...lines, `${over}:`);
  }

  private table(targets: readonly string[]): string {
    const at = TABLES + this.tables.length * this.word;
    this.tables.push(...targets);
    return `[${at} + ${this.dx} * ${this.word}]`;
  }

  private choose(count: number): void {
    this.add("mov edx, eax", `and edx, ${count - 1}`);
  }

  private statement(index: number): void {
    const { random } = this;
    const kind = index === FUNCTIONS - 1 ? 0 : random.below(12);
    if (kind === 0) this.remap();
    else if (kind === 1) this.patch();
    else if (kind === 2) this.recurse();
    else if (kind === 3) this.dispatch(index, random.oneIn(2));
    else if (kind === 4) this.returnElsewhere(index);
    else if (kind === 5) this.callIndirectly(index);
    else this.sometimes(random.pick([1, 1, 2, 64]), `call ${this.laterThan(index)}`);
    this.mix();
  }

  private remap(): void {
    const entry = `${PAGE_TABLES + (ORIGIN / PAGE_BYTES) * this.word} + ${this.dx} * ${this.word}`;
    const choose = ["mov edx, eax", "shr edx, 28"];
    this.sometimes(
      64,
      ...choose,
      `xor dword [${entry}], ${ORIGIN ^ TWIN}`,
      "shl edx, 12",
      `invlpg [${ORIGIN} + ${this.dx}]`,
    );
  }

  /** Changes the constant of a function's first instruction. */
  private patch(): void {
    this.sometimes(1024, `inc byte [f${this.random.below(FUNCTIONS)} + 1]`);
  }

  private recurse(): void {
    const [down, bottom, over] = [this.label(), this.label(), this.label()];
    this.sometimes(32, `call ${down}`);
    this.add(`jmp ${over}`, `${down}: jecxz ${bottom}`, "dec ecx", `call f${FUNCTIONS - 1}`, `call ${bottom}_`);
    this.add(`${bottom}: ret`, `${bottom}_: call ${down}`, "ret", `${over}:`);
  }

  private callIndirectly(index: number): void {
    const count = this.random.pick([1, 2, 8]);
    this.choose(count);
    this.add(`call ${this.table(Array.from({ length: count }, () => this.laterThan(index)))}`);
  }

  private returnElsewhere(index: number): void {
    const [callee, first, second] = [this.label(), this.label(), this.label()];
    this.add(`call ${callee}`, `${first}: not eax`, `${second}: jmp ${second}_`, `${callee}:`);
    this.add(`call ${this.laterThan(index)}`);
    this.sometimes(4, `add dword [${this.sp}], ${second} - ${first}`);
    this.add("ret", `${second}_:`);
  }

  /** A switch; in a threaded one, every case but the last ends in a jump of its own through the table. */
  private dispatch(index: number, threaded: boolean): void {
    const cases = Array.from({ length: CASES }, this.label);
    const [table, over] = [this.table(cases), this.label()];
    const jump = (): void => {
      this.choose(CASES);
      this.add(`jmp ${table}`);
    };
    jump();
    for (const each of cases) {
      this.add(`times ${this.random.below(200)} hlt`, `${each}:`);
      this.mix();
      if (this.random.oneIn(12)) this.add(`call ${this.laterThan(index)}`);
      if (threaded && each !== cases.at(-1)) jump();
      else this.add(`jmp ${over}`);
    }
    this.add(`${over}:`);
  }
}

/** What to write where. */
export function callGraph(seed: string, bits: 32 | 64): [number, Uint8Array][] {
  return [ORIGIN, TWIN].flatMap((address): [number, Uint8Array][] => {
    const writer = new Writer(new Random(seed), new Random(`${seed} ${address}`), bits);
    writer.main();
    const { bytes, symbols } = assemble(writer.lines.join("\n"), { origin: ORIGIN, bits });
    const targets = writer.tables.map((name) => symbols.get(name) as number);
    const table = bits === 64 ? BigUint64Array.from(targets, BigInt) : Uint32Array.from(targets);
    return [
      [address, bytes],
      [TABLES, new Uint8Array(table.buffer)],
    ];
  });
}
