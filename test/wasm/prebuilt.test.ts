import { execFile } from "node:child_process";
import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { bootSector, HALT } from "../machine/guests.ts";
import { CLI, folderWith, start } from "../node/command.ts";
import { busyDisk, create, runTo, SMALL } from "../snapshot/guest.ts";

const DIST = dirname(CLI);
const INSTRUCTIONS = 20_000;
/** The firmware alone uses about forty rare handlers, and unbuilt each is a module. */
const FEW_MODULES = 20;

const COUNT_MODULES = `
  let modules = 0;
  WebAssembly.Module = new Proxy(WebAssembly.Module, { construct: (Module, args) => (modules++, new Module(...args)) });
  process.on("exit", () => console.log(modules));
`;

async function runOn(library: string): Promise<{ hash: string; modules: number }> {
  const disk = join(folderWith({ disk: busyDisk() }), "disk");
  const script = `${COUNT_MODULES}
    const { Machine } = await import("${pathToFileURL(library)}");
    const pc = await Machine.create(${JSON.stringify({ disk, engine: "interpreter", ...SMALL })});
    await pc.cpu.step(${INSTRUCTIONS});
    console.log(pc.stateHash());
  `;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", script]);
  const [hash, modules] = stdout.split("\n");
  return { hash, modules: Number(modules) };
}

test("the library runs alike unbuilt, with its prebuilt modules, and without their file", async () => {
  const pc = await create({ disk: busyDisk(), ...SMALL });
  await runTo(pc, INSTRUCTIONS);
  // Within the checkout, so that it finds the packages.
  const elsewhere = mkdtempSync(join(DIST, "../node_modules/.bundle-"));
  onTestFinished(() => rmSync(elsewhere, { recursive: true }));
  copyFileSync(join(DIST, "index.js"), join(elsewhere, "index.mjs"));

  const [built, bare] = await Promise.all([join(DIST, "index.js"), join(elsewhere, "index.mjs")].map(runOn));
  expect([built.hash, bare.hash]).toEqual([pc.stateHash(), pc.stateHash()]);
  expect(built.modules).toBeLessThan(FEW_MODULES);
  expect(bare.modules).toBeGreaterThan(FEW_MODULES);
});

test("the command finds the prebuilt modules", async () => {
  const folder = folderWith({ "exit.img": bootSector(`xor al, al\nout 0xf4, al\n${HALT}`) });
  writeFileSync(join(folder, "count.cjs"), COUNT_MODULES);
  const { code, stdout } = await start(folder, ["test", "exit.img"], ["--require", "./count.cjs"]).ended;
  expect(code).toBe(0);
  expect(stdout).toMatch(/^\d+\n$/);
  expect(Number(stdout)).toBeLessThan(FEW_MODULES);
});

test("a prebuilt case can raise its fault for each of the forms that share it", async () => {
  const shortJumpBeyondLimit = `
    cli
    lgdt [table]
    mov eax, cr0
    or al, 1
    mov cr0, eax
    mov ax, 16
    mov ss, ax
    jmp 8:last
    table: dw 23
    dd table
    dw 0
    dw last + 1, 0, 0x9a00, 0x40
    dw 0xffff, 0, 0x9200, 0x40
    last: jno last + 0x10`;
  const folder = folderWith({ "jump.img": bootSector(shortJumpBeyondLimit) });
  const { stdout, stderr } = await start(folder, ["test", "jump.img"]).ended;
  expect(stdout + stderr).toMatch(/a jump to \S+ beyond CS's limit/);
});
