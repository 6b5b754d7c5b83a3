/** Turns arguments into a request. Nothing here opens a file. */

import { type Command, InvalidArgumentError } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { strokesFor } from "../machine/machine.ts";
import type { MachineOptions } from "../machine/options.ts";
import { ExitCode, type Step } from "../machine/steps.ts";
import { InputError } from "../machine/verdict.ts";
import { choice, newCommand, parseDword, parseWith, repeatable } from "./arguments.ts";
import { addDebugOptions, type DebugFlags, debugMachineOptions } from "./debug-options.ts";
import { addGuestOptions, filesOf, type GuestFiles, type GuestFlags, settingsOf } from "./guest-options.ts";
import { MAIN_HELP, OTHER_COMMANDS, RUN_HELP, TEST_HELP } from "./help.ts";
import { SCREENSHOT_NAME } from "./screenshot.ts";
import { MOST_SERIAL_PORTS } from "./serial-links.ts";
import { say } from "./standard-streams.ts";

export type SerialTarget =
  | { readonly kind: "stdio" | "none" | "pty" }
  | { readonly kind: "file"; readonly path: string }
  | { readonly kind: "tcp"; readonly port: number };

export interface Request {
  readonly command: "run" | "test";
  readonly machine: MachineOptions;
  readonly display: "terminal" | "none" | undefined;
  readonly serial: readonly SerialTarget[];
  readonly screenshot: string | undefined;
  readonly loadState?: string | undefined;
  readonly saveState?: string | undefined;
  readonly stats: boolean;
  readonly debug?: DebugFlags;
  readonly steps: readonly Step[];
  readonly timeoutSeconds: number;
  readonly passCode: number;
}

type Flags = Pick<MachineOptions, "write" | "clock" | "failOn" | "record" | "replay" | "inserted"> &
  GuestFlags &
  DebugFlags & {
    readonly display?: Request["display"];
    readonly serial?: SerialTarget[];
    readonly screenshot?: string;
    readonly saveState?: string;
    readonly stats?: boolean;
    readonly logBios?: boolean;
    readonly timeout?: number;
    readonly passCode?: number;
  };

const DEFAULT_TIMEOUT_SECONDS = 60;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t", e: "\x1b", "\\": "\\" };

function parseText(text: string): string {
  if (text === "") throw new InvalidArgumentError("It is empty.");
  return text.replace(/\\([nrte\\])/g, (_, letter: string) => ESCAPES[letter]);
}

function parseSerial(text: string): SerialTarget {
  if (text === "stdio" || text === "none" || text === "pty") return { kind: text };
  if (/^file:./.test(text)) return { kind: "file", path: text.slice("file:".length) };
  const port = Number(/^tcp:(\d+)$/.exec(text)?.[1]);
  if (port <= 0xffff) return { kind: "tcp", port };
  throw new InvalidArgumentError("Use stdio, none, pty, file:PATH or tcp:PORT.");
}

function parseScreenshot(path: string): string {
  if (SCREENSHOT_NAME.test(path)) return path;
  throw new InvalidArgumentError("The name must end in .png or .txt.");
}

function parseTimeout(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError("Give a number of seconds above 0.");
}

function addMachineOptions(command: Command, clock: MachineOptions["clock"]): Command {
  addGuestOptions(command, { takesFolders: true })
    .option("--write", "let the guest's writes reach the image files")
    .addOption(choice("--display <WHERE>", "where the text screen is shown", "terminal", "none"))
    .option(
      "--serial <WHERE>",
      "stdio, none, pty, file:PATH or tcp:PORT; repeat for COM2 to COM4",
      repeatable(parseSerial),
    )
    .addOption(
      choice("--clock <CLOCK>", "virtual repeats exactly and skips idle time", "host", "virtual").default(clock),
    )
    .option("--screenshot <FILE>", "on exit, write the screen to a .png or .txt file", parseScreenshot)
    .option("--save-state <FILE>", "on exit, write a snapshot of the machine")
    .option("--record <FILE>", "log everything that comes from outside")
    .option("--replay <FILE>", "run a recording again, with the images that it was made with")
    .option(
      "--inserted <FILE>",
      "a floppy or CD that a snapshot or recording got later; repeatable",
      repeatable(String),
    )
    .option("--log-bios", "print to stderr each call that the built-in BIOS does not know")
    .option("--stats", "on exit, print instruction counts and times to stderr");
  return addDebugOptions(command);
}

function addTestOptions(command: Command, steps: Step[]): Command {
  const step = (action: Step["action"]) => (text: string) => {
    steps.push({ action, text: parseText(text) });
    return text;
  };
  return command
    .option("--expect <TEXT>", "step: wait for it on COM1, port E9h or the screen", step("expect"))
    .option("--type <TEXT>", "step: type it on the keyboard", step("type"))
    .option("--send <TEXT>", "step: send it to COM1", step("send"))
    .option("--fail-on <TEXT>", "fail as soon as it appears; repeatable", repeatable(parseText))
    .option("--timeout <SECONDS>", `host time allowed (default: ${DEFAULT_TIMEOUT_SECONDS})`, parseTimeout)
    .option("--pass-code <N>", "the value on exit port F4h that means success (default: 0)", parseDword);
}

function requestFor(command: Request["command"], files: GuestFiles, flags: Flags, steps: Step[]): Request {
  const { write, clock, failOn, serial = [] } = flags;
  if (serial.length > MOST_SERIAL_PORTS)
    throw new InputError(`the machine has at most ${MOST_SERIAL_PORTS} serial ports`);
  if (serial.filter(({ kind }) => kind === "stdio").length > 1)
    throw new InputError("only one serial port can use stdio");
  for (const { action, text } of steps) if (action === "type") strokesFor(text);
  if (flags.replay !== undefined && steps.some(({ action }) => action !== "expect"))
    throw new InputError("a replay takes its input from the recording, so it has no --type or --send");
  const serialPorts = Math.max(1, serial.length);
  const interactive = command === "run" || serial.some(({ kind }) => kind === "tcp" || kind === "pty");
  const onUnknownBiosCall = flags.logBios ? (call: string) => say(`unknown BIOS call: ${call}`) : undefined;
  return {
    command,
    machine: {
      ...files,
      ...settingsOf(flags),
      ...debugMachineOptions(flags),
      write,
      clock,
      failOn,
      serialPorts,
      interactive,
      onUnknownBiosCall,
      record: flags.record,
      replay: flags.replay,
      inserted: flags.inserted,
    },
    loadState: flags.loadState,
    saveState: flags.saveState,
    display: flags.display,
    serial,
    screenshot: flags.screenshot,
    stats: flags.stats ?? false,
    debug: flags,
    steps,
    timeoutSeconds: flags.timeout ?? (flags.gdb === undefined ? DEFAULT_TIMEOUT_SECONDS : Infinity),
    passCode: flags.passCode ?? 0,
  };
}

/** Returns an exit code instead when it has printed help, the version or a complaint. */
export function parseCommandLine(args: readonly string[]): Request | number {
  const steps: Step[] = [];
  let request: Request | undefined;
  const take = (command: Request["command"]) => (images: string[], flags: Flags) => {
    request = requestFor(command, filesOf(args, images, flags), flags, steps);
  };

  const program = newCommand("taskgate")
    .description("A PC emulator that boots DOS and Linux in a terminal or a test.")
    .version(manifest.version)
    .addHelpText("after", MAIN_HELP)
    .enablePositionalOptions();
  // Each option takes time to declare, and once a command is named, nothing looks at those of another.
  if (args[0] !== "test") {
    addMachineOptions(program.command("run"), "host")
      .description("boot in this terminal; with no image, the built-in guest")
      .addHelpText("after", RUN_HELP)
      .action(take("run"));
  }
  addTestOptions(addMachineOptions(program.command("test"), "virtual"), steps)
    .description("boot headless, follow the steps and exit with a verdict")
    .addHelpText("after", TEST_HELP)
    .action(take("test"));
  for (const [name, description] of Object.entries(OTHER_COMMANDS)) {
    program
      .command(name)
      .description(description)
      .addHelpText("after", `\nRun taskgate ${name} --help for its options.`);
  }

  return parseWith(program, args) ?? request ?? ExitCode.BadInput;
}
