import { expect, test } from "vitest";
import { Code } from "../../src/wasm/code.ts";
import { Late } from "../../src/wasm/late.ts";
import { Linker } from "../../src/wasm/linker.ts";
import { createMemory } from "../../src/wasm/platform.ts";
import { type Int, Type } from "../../src/wasm/value.ts";

const linker = new Linker(createMemory(1 << 20));

function start(): [Code, Int] {
  const code = new Code("test", { parameters: [Type.I32], results: [Type.I32] });
  return [code, code.parameters[0] as Int];
}

test.each([4, 28, 30, 80])(
  "of %i temporaries, those that are kept hold their values while others are reused",
  (count) => {
    const [code, x] = start();
    const pinned = Array.from({ length: count }, (_, index) => code.copy(x.add(index)));
    const sum = pinned.filter((_, index) => index % 2 === 1).reduce((total, each) => total.add(each));
    code.temporaries.keepOnly(sum.uses);
    for (let i = 0; i < count; i++) code.copy(x.not());
    code.return(sum);
    expect(linker.link([code])[0](1000)).toBe(500 * count + (count / 2) ** 2);
  },
);

test("temporaries that are let go of are used again", () => {
  const [code, x] = start();
  for (let round = 0; round < 3; round++) {
    for (let i = 0; i < 50; i++) code.copy(x);
    code.temporaries.keepOnly(0);
  }
  expect(code.locals.length).toBe(1 + 50);
});

test.each([63, 64, 8191, 8192, 2 ** 31 - 1])("a late constant reaches %i either way, at each use", (bound) => {
  for (const value of [bound, -bound]) {
    const [code, x] = start();
    const late = new Late(code.out, bound);
    code.return(x.select(late.as(Type.I32), late.as(Type.I32).not()));
    late.set(value);
    const [run] = linker.link([code]);
    expect([run(1), run(0)]).toEqual([value, ~value]);
  }
});
