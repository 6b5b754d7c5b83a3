/** The short way to ports that guests write for each pixel. Compiled code need not be left for it. */
import { passivePorts } from "../../memory/layout.ts";
import { hostFunction, routine } from "../../wasm/routine.ts";
import { Type } from "../../wasm/value.ts";
import { engine } from "../layout.ts";

const { I32 } = Type;

/** As `CpuBus.writePassivePort`. */
export const writePassivePort = hostFunction("writePassivePort", [I32, I32, I32], [I32]);

/** Takes a port that the program may use, a size and a value. Gives 0, with no effect, if it must go the long way. */
export const tryPassivePort = routine("tryPassivePort", [I32, I32, I32], [I32], (code, port, size, value) => {
  const isOther = port.sub(passivePorts.first.load(code)).ge(passivePorts.count.load(code));
  code.if(isOther.or(engine.watching.load(code)), () => code.return(0));
  engine.sawTime.store(code, 1);
  code.return(...code.call(writePassivePort, port, size, value));
});
