// Builds dist/: the command, the page, the library and its types. Plain JavaScript, since it runs before anything is compiled.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  chmodSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { buildWeb } from "./build-web.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const dist = join(root, "dist");

const digestOf = (content) => createHash("sha256").update(content).digest("hex").slice(0, 16);

async function evaluate(path) {
  const { outputFiles } = await build({ entryPoints: [path], bundle: true, format: "esm", write: false });
  return import(`data:text/javascript;base64,${Buffer.from(outputFiles[0].contents).toString("base64")}`);
}

/** Generates most of the interpreter now, and gives the definition by which the bundles for Node find it. */
async function prebuild(outdir) {
  const bytes = (await evaluate(join(root, "src/cpu/interpreter/prebuild.ts"))).prebuild();
  const name = `interpreter-${digestOf(bytes)}.bin`;
  writeFileSync(join(outdir, name), bytes);
  return { PREBUILT_FILE_NAME: JSON.stringify(name) };
}

const prebuiltFile = {
  name: "prebuilt-file",
  setup(bundler) {
    bundler.onResolve({ filter: /\/prebuilt-file\.ts$/ }, () => ({ path: join(root, "src/node/prebuilt-file.ts") }));
  },
};

/** Assembles the BIOS now, and bundles the bytes in place of their source. */
const assembledRom = {
  name: "assembled-rom",
  setup(bundler) {
    bundler.onLoad({ filter: /bios[\\/]rom[\\/]common\.ts$/ }, async ({ path }) => {
      const { bytes, vectors, ...rest } = (await evaluate(path)).commonRom();
      // Most of the ROM is empty.
      const runs = Buffer.from(bytes)
        .toString("latin1")
        .matchAll(/[^\0](?:\0{0,63}[^\0])*/g);
      const parts = Array.from(runs, ({ 0: run, index }) => [index, btoa(run)]);
      const contents = `export function commonRom() {
        const bytes = new Uint8Array(${bytes.length});
        const decode = (text) => globalThis.Buffer?.from(text, "base64") ?? Array.from(atob(text), (c) => c.charCodeAt(0));
        for (const [offset, part] of ${JSON.stringify(parts)}) bytes.set(decode(part), offset);
        return { bytes, vectors: new Uint16Array([${vectors}]), ...${JSON.stringify(rest)} };
      }`;
      return { contents };
    });
  },
};

const entryPoints = {
  cli: "src/node/launcher.ts",
  "save-bytecode": "src/node/save-bytecode.ts",
  index: "src/node/index.ts",
  "compile-thread": "src/node/compile-thread.ts",
  qemu: "src/node/qemu/main.ts",
  serve: "src/node/serve/main.ts",
  vitest: "src/vitest/index.ts",
};

/** An import of an entry point stays an import of its bundle, so that its classes exist once and it can load late. */
const sharedEntryPoints = {
  name: "shared-entry-points",
  setup(bundler) {
    bundler.onResolve({ filter: /\/(index|main)\.ts$/ }, ({ path, resolveDir, kind }) => {
      const name = Object.keys(entryPoints).find((each) => join(root, entryPoints[each]) === join(resolveDir, path));
      return name === undefined || kind === "entry-point" ? undefined : { path: `./${name}.js`, external: true };
    });
  },
};

const forNode = {
  absWorkingDir: root,
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
  target: "node20",
  plugins: [assembledRom, prebuiltFile, sharedEntryPoints],
};

/** It is needed at every start, so it is part of the script. */
const commander = join(root, "node_modules/commander");

/** Node has loaded these before any script runs, so putting them off would only cost time. */
const PRELOADED = ["node:events", "node:fs", "node:path", "node:process", "node:util"];

/** A script has no `import` statements. A module is required instead, when one of its exports is first used. */
const importsAsRequires = {
  name: "imports-as-requires",
  setup(bundler) {
    bundler.onResolve({ filter: /^[^.]/ }, async ({ path, kind, namespace, importer }) => {
      if (kind === "entry-point") return undefined;
      if (path === "commander") return { path: join(commander, "index.js") };
      const isLoad =
        namespace === "required" || kind === "dynamic-import" || (kind === "require-call" && PRELOADED.includes(path));
      if (isLoad) return { path, external: true };
      // Each import copies all getters of its module, so it gets a module with only those that it may use.
      const words = new Set(readFileSync(importer, "utf8").match(/\w+/g));
      const names = Object.keys(await import(path)).filter((name) => words.has(name));
      return { path, namespace: "required", suffix: `?${names}` };
    });
    bundler.onLoad({ filter: /./, namespace: "required" }, ({ path, suffix }) => {
      const names = suffix.match(/\w+/g) ?? [];
      if (PRELOADED.includes(path)) {
        const named = names.filter((name) => name !== "default");
        const constants = named.map((name) => `export const ${name} = /* @__PURE__ */ (() => loaded.${name})();`);
        return { contents: `const loaded = require("${path}"); export default loaded; ${constants.join("")}` };
      }
      const getters = names.map((name) => `get ${name}() { return (loaded ??= require("${path}")).${name}; }`);
      return { contents: `let loaded; module.exports = { ${getters} };` };
    });
  },
};

/** The command is a script, since Node can keep the bytecode of no module. See src/node/cached-script.ts. */
async function bundleCommand(outdir, define) {
  const { outputFiles } = await build({
    ...forNode,
    entryPoints: ["src/node/cli.ts"],
    write: false,
    // Every start reads all of the source. Names stay, for stack traces and profiles.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    // The first use of `performance` takes Node 5 ms.
    define: { ...define, "import.meta.url": "moduleUrl", "performance.now": "uptimeMilliseconds" },
    banner: { js: "const uptimeMilliseconds = () => 1000 * process.uptime();" },
    plugins: [...forNode.plugins, importsAsRequires],
  });
  const body = outputFiles[0].text
    .replace(/^#!.*/, "")
    .replace(/\bimport\(\s*"/g, 'importModule("')
    .replace(/[^\0-\x7f]/g, (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const digest = digestOf(body);
  const notice = `/* This file includes Commander.js:\n\n${readFileSync(join(commander, "LICENSE"), "utf8")}*/\n`;
  const source = `${notice}(async (require, moduleUrl, importModule) => {"use strict";${body}})\n// ${digest}\n`;
  writeFileSync(join(outdir, "command.js"), source);
}

function saveBytecode(outdir) {
  const saver = join(outdir, "save-bytecode.js");
  const sector = join(outdir, "sector.img");
  // xor ax, ax; int 13h; mov ax, 0E21h; int 10h; xor al, al; out 0F4h, al
  const code = Buffer.from("31c0cd13b8210ecd1030c0e6f4", "hex");
  writeFileSync(sector, Buffer.concat([code, Buffer.alloc(510 - code.length), Buffer.from([0x55, 0xaa])]));
  execFileSync(process.execPath, [saver, "test", sector], { stdio: "pipe" });
  for (const file of [saver, sector]) rmSync(file);
}

function declareTypes(outdir) {
  const compiler = join(root, "node_modules/typescript/bin/tsc");
  execFileSync(process.execPath, [compiler, "-p", "tools/tsconfig.types.json", "--outDir", join(outdir, "types")], {
    cwd: root,
    stdio: "inherit",
  });
}

/** Removes all under `folder` of dist/ that `fresh` does not name, but for another build's work and skipped types. */
function removeStale(folder, fresh) {
  for (const entry of readdirSync(join(dist, folder), { withFileTypes: true })) {
    const name = join(folder, entry.name);
    const path = join(dist, name);
    if (name.startsWith(".staging-")) {
      const isAbandoned = statSync(path, { throwIfNoEntry: false })?.mtimeMs < Date.now() - 3_600_000;
      if (isAbandoned) rmSync(path, { recursive: true, force: true });
    } else if (!fresh.has(name)) {
      if (name !== "types") rmSync(path, { recursive: true, force: true });
    } else if (entry.isDirectory()) removeStale(name, fresh);
  }
}

/** Each file appears whole or not at all, so a build may overlap another, or a running command. */
function publish(staging) {
  const names = readdirSync(staging, { recursive: true });
  for (const name of names) {
    if (!statSync(join(staging, name)).isFile()) continue;
    mkdirSync(dirname(join(dist, name)), { recursive: true });
    renameSync(join(staging, name), join(dist, name));
  }
  removeStale("", new Set(names));
}

mkdirSync(dist, { recursive: true });
const staging = mkdtempSync(join(dist, ".staging-"));
try {
  const define = await prebuild(staging);
  await Promise.all([
    build({ ...forNode, entryPoints, define, outdir: staging }),
    bundleCommand(staging, define),
    buildWeb(root, join(staging, "web"), [assembledRom]),
  ]);
  saveBytecode(staging);
  for (const command of ["cli.js", "qemu.js"]) chmodSync(join(staging, command), 0o755);
  if (!process.argv.includes("--no-types")) declareTypes(staging);
  publish(staging);
} catch (error) {
  // Both compilers have printed their own diagnostics.
  console.error(`build failed: ${error.message.split("\n")[0]}`);
  process.exitCode = 1;
} finally {
  rmSync(staging, { recursive: true, force: true });
}
