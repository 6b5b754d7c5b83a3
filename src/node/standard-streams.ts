import { writeSync } from "node:fs";
import type { Writable } from "node:stream";

const MOST_HELD_MESSAGES = 1000;

let hold: ((message: string) => void) | undefined;
const announced: string[] = [];
/** What `announce` has said, for a display that covers it up. */
export const announcements: readonly string[] = announced;

type StreamName = "stdout" | "stderr";

/** The streams that Node has yet to open, each with what is to be done then. */
const unopened = new Map<StreamName, ((stream: Writable) => void)[]>();

/** Node opens each stream when it is first named, which for a pipe or a terminal takes 5 ms. Many tests need neither. */
export function watchStandardStreams(): void {
  for (const name of ["stdout", "stderr"] as const) {
    const original = Object.getOwnPropertyDescriptor(process, name);
    if (!original?.configurable || !original.get) continue;
    const listeners: ((stream: Writable) => void)[] = [];
    unopened.set(name, listeners);
    const open = (): Writable => {
      unopened.delete(name);
      Object.defineProperty(process, name, original);
      for (const listener of listeners) listener(process[name]);
      return process[name];
    };
    Object.defineProperty(process, name, { ...original, get: open });
  }
}

/** Does not open the stream. */
export function onStreamError(name: StreamName, listener: () => void): void {
  const listeners = unopened.get(name);
  if (listeners) listeners.push((stream) => stream.on("error", listener));
  else process[name].on("error", listener);
}

/** Only line feeds pass of the control characters, which a file's name may hold too. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n]/gu, (control) => `\\x${control.charCodeAt(0).toString(16)}`);
}

/** Prints a message of our own. */
export function say(message: string): void {
  if (hold !== undefined) hold(message);
  else write(message);
}

function write(message: string): void {
  const line = Buffer.from(`taskgate: ${printable(message)}\n`);
  // An open stream may hold output that must come first, and a Windows console does not take UTF-8 as it is.
  const done = unopened.size === 2 && process.platform !== "win32" ? writeDirectly(line) : 0;
  if (done < line.length) process.stderr.write(line.subarray(done));
}

/** Gives the number of bytes that stderr took. */
function writeDirectly(bytes: Uint8Array): number {
  try {
    return writeSync(2, bytes);
  } catch {
    return 0;
  }
}

/** Says something that the user needs for as long as the machine runs, such as a port's number. */
export function announce(message: string): void {
  announced.push(message);
  say(message);
}

/** Hands messages to the listener, and keeps them off a terminal until the function that this returns is called. */
export function holdMessages(listener: (message: string) => void): () => void {
  const held: string[] = [];
  let count = 0;
  hold = (message) => {
    listener(message);
    if (!process.stderr.isTTY) write(message);
    else if (++count <= MOST_HELD_MESSAGES) held.push(message);
  };
  return () => {
    hold = undefined;
    for (const message of held) write(message);
    if (count > held.length) write(`${count - held.length} more messages were left out; redirect stderr to get all`);
  };
}

/** Writes, and returns a promise if the caller should wait before writing more. */
export function writeTo(stream: Writable, data: Uint8Array | string): Promise<void> | undefined {
  if (!stream.writable || stream.write(data)) return undefined;
  return new Promise((resolve) => {
    const done = () => {
      stream.off("drain", done).off("close", done);
      resolve();
    };
    stream.on("drain", done).on("close", done);
  });
}

/** Pipes are written asynchronously, so exiting at once could cut the output short. */
export async function flushStandardStreams(): Promise<void> {
  for (const name of ["stdout", "stderr"] as const) {
    if (unopened.has(name)) continue;
    const stream = process[name];
    if (stream.writable && stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
  }
}
