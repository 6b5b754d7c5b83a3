/** Port input and output. */
import { i32 } from "../../../wasm/value.ts";
import { Mode, Seg } from "../../layout.ts";
import type { NarrowWork } from "../../processor.ts";
import { tryPassivePort } from "../../system/passive-ports.ts";
import { type PortString, transferString } from "../../system/port-strings.ts";
import { checkPortAccess } from "../../system/tss.ts";
import { Repeat } from "../emitter.ts";
import { define, type Meaning } from "../row.ts";
import { lacksIoPrivilege } from "./privilege.ts";

type PortSize = PortString["size"];

define("IN", ["E4 AL,Ib", "E5 eAX,Ib", "EC AL,DX", "ED eAX,DX"], { flow: "leave" }, (cpu, [destination, port]) => {
  const size = (destination.bits / 8) as PortSize;
  const value = cpu.hostNarrow((processor, number) => {
    checkPortAccess(processor, number, size);
    return processor.readPort(number, size);
  }, port.read());
  destination.write(value);
});

define("OUT", ["E6 Ib,AL", "E7 Ib,eAX", "EE DX,AL", "EF DX,eAX"], { flow: "leave" }, (cpu, [port, source]) => {
  const size = (source.bits / 8) as PortSize;
  const number = cpu.code.pin(port.read());
  const value = cpu.code.pin(source.read());
  const write: NarrowWork = (processor, at, data) => {
    checkPortAccess(processor, at, size);
    processor.writePort(at, size, data);
  };
  const needsBitmap = lacksIoPrivilege(cpu).or(cpu.mode.has(Mode.Virtual8086));
  cpu.rarely(needsBitmap, () => cpu.hostNarrow(write, number, value));
  const [isWritten] = cpu.code.call(tryPassivePort, number, size, value);
  cpu.rarely(isWritten.isZero(), () => cpu.hostNarrow(write, number, value));
});

function portString(input: boolean, size: PortSize): Meaning {
  return (cpu) => {
    const form = { input, size, addressSize: cpu.addressSize, repeats: cpu.form.repeat !== Repeat.None };
    const segment = input ? Seg.ES : cpu.dataSegment;
    cpu.host(
      (processor, index) => transferString(processor, form, Number(index)),
      typeof segment === "number" ? i32(segment) : segment,
    );
  };
}

const STRING = { flow: "leave", repeats: true } as const;

define("INSB", ["6C"], STRING, portString(true, 1));
define("INSW", ["o16 6D"], STRING, portString(true, 2));
define("INSD", ["o32 6D", "o64 x64 6D"], STRING, portString(true, 4));
define("OUTSB", ["6E"], STRING, portString(false, 1));
define("OUTSW", ["o16 6F"], STRING, portString(false, 2));
define("OUTSD", ["o32 6F", "o64 x64 6F"], STRING, portString(false, 4));
