/** How a command's process starts and ends. */

import { constants } from "node:os";
import { ExitCode } from "../machine/steps.ts";
import { InputError } from "../machine/verdict.ts";
import { flushStandardStreams, say, watchStandardStreams } from "./standard-streams.ts";
import { tuneV8 } from "./v8-flags.ts";

/** Exits with the code that `main` gives, or with `badInput` after the message of an `InputError`. */
export async function runMain(main: () => Promise<number>, badInput: number): Promise<never> {
  const reportError = (error: unknown): number => {
    if (error instanceof InputError) {
      say(error.message);
      return badInput;
    }
    say(`internal fault; please report it\n${error instanceof Error ? error.stack : error}`);
    return ExitCode.InternalFault;
  };

  watchStandardStreams();
  // This loads the module. Node has bytecode for it, which V8 refuses once a flag has changed.
  void constants;
  tuneV8();
  process.on("uncaughtException", (error) => {
    // Registered last, so that it prints after the terminal has been restored.
    process.on("exit", () => reportError(error));
    process.exit(ExitCode.InternalFault);
  });
  const exitCode = await main().catch(reportError);
  await flushStandardStreams();
  process.exit(exitCode);
}
