/** How guest time passes. On either clock it is a base plus instructions times a rate, so it moves smoothly. */

import type { Cpu } from "../cpu/cpu.ts";
import type { Host } from "./host.ts";
import type { Journal } from "./time/journal.ts";

export type GuestClock = Pick<Cpu, "instructions" | "now" | "time"> & {
  setTime(nanoseconds: number, perInstruction: number): void;
};

/** The processor's clock, with every change going through the journal. */
export function loggedClock(cpu: Cpu, journal: Journal): GuestClock {
  return {
    get instructions() {
      return cpu.instructions;
    },
    get time() {
      return cpu.time;
    },
    now: () => cpu.now(),
    setTime: (time, rate) => journal.make({ to: "clock", time, rate }),
  };
}

export const QUANTUM = 1 << 18;

export interface Pace {
  /** No slice crosses a multiple of this many instructions, so pausing at one changes nothing. */
  readonly quantum: number;
  /** Nanoseconds of guest time per instruction, as last set. */
  readonly rate: number;
  /** The most guest time, in nanoseconds, that may pass before the next call of `adjust`. */
  readonly longestSlice: number;
  /** Called before each slice of instructions. */
  adjust(hostNow: number): void;
  /**
   * Moves an idle guest's time toward a deadline. Returns 0 if it got there, or else the milliseconds for which
   * the host should sleep before it asks again.
   */
  skipTo(deadline: number): number;
  /** Called after a sleep, which input may have ended before the deadline. */
  wake(deadline: number): void;
  /** Goes on from the guest's time as it is, after a restore or a return from the past. */
  resume(): void;
}

const NS_PER_MS = 1e6;

export class VirtualPace implements Pace {
  readonly quantum = QUANTUM;
  readonly rate = 5;
  readonly longestSlice = Infinity;

  constructor(private readonly cpu: GuestClock) {
    cpu.setTime(0, this.rate);
  }

  adjust(): void {}

  skipTo(deadline: number): number {
    if (deadline === Infinity) return Infinity;
    this.cpu.setTime(Math.max(this.cpu.now(), Math.ceil(deadline)), this.rate);
    return 0;
  }

  wake(): void {}

  resume(): void {
    if (this.cpu.time.perInstruction !== this.rate) this.cpu.setTime(Math.ceil(this.cpu.now()), this.rate);
  }
}

const LOWEST_RATE = 0.05;
const HIGHEST_RATE = 200;
/** A lag is made up over about this much time. */
const SLEW_HORIZON = 10 * NS_PER_MS;
/** Guest time runs at most this many times faster or slower than the host's. */
const SLEW_LIMIT = 4;
/**
 * A guest that lags by more than this jumps, and loses the timer ticks in between. That makes Linux distrust its
 * clocks for good, so it is kept for a host that was suspended, not one that is merely busy.
 */
const LONGEST_LAG = 30_000 * NS_PER_MS;
/** Host timers are no finer than this, so an idle guest may run ahead by as much. */
const SHORTEST_SLEEP = NS_PER_MS;
/** The share of its weight that the speed estimate keeps from one slice to the next. */
const SPEED_MEMORY = 0.75;

/**
 * Follows the host by steering the rate. Guests measure one timer against another, as Linux does the TSC against
 * the PIT, and reject the result if time moves in steps.
 */
export class HostPace implements Pace {
  /** A slice costs as much as 20,000 compiled instructions. */
  readonly quantum = 8 * QUANTUM;
  readonly longestSlice = NS_PER_MS;
  rate = 10;

  private lastHostTime = 0;
  private lastInstructions = 0;
  private recentTime = 10_000;
  private recentInstructions = 1000;

  constructor(
    private readonly cpu: GuestClock,
    private readonly host: Pick<Host, "now">,
    /** The host's time at power-on. */
    private origin: number,
  ) {
    cpu.setTime(0, this.rate);
  }

  adjust(hostNow: number): void {
    const { cpu } = this;
    const hostTime = this.sincePowerOn(hostNow);
    this.recentTime = this.recentTime * SPEED_MEMORY + (hostTime - this.lastHostTime);
    this.recentInstructions = this.recentInstructions * SPEED_MEMORY + (cpu.instructions - this.lastInstructions) + 1;
    this.lastHostTime = hostTime;
    this.lastInstructions = cpu.instructions;

    const guestTime = hostTime - cpu.now() > LONGEST_LAG ? hostTime : cpu.now();
    const slew = clamp(1 + (hostTime - guestTime) / SLEW_HORIZON, 1 / SLEW_LIMIT, SLEW_LIMIT);
    this.rate = clamp((this.recentTime / this.recentInstructions) * slew, LOWEST_RATE, HIGHEST_RATE);
    cpu.setTime(guestTime, this.rate);
  }

  skipTo(deadline: number): number {
    const hostTime = this.sincePowerOn(this.host.now());
    if (deadline - hostTime > SHORTEST_SLEEP) return (deadline - hostTime) / NS_PER_MS;
    this.advanceTo(Math.ceil(deadline));
    return 0;
  }

  wake(deadline: number): void {
    this.lastHostTime = this.sincePowerOn(this.host.now());
    this.lastInstructions = this.cpu.instructions;
    this.advanceTo(Math.min(deadline, this.lastHostTime));
  }

  resume(): void {
    this.lastHostTime = this.cpu.now();
    this.lastInstructions = this.cpu.instructions;
    this.origin = this.host.now() - this.lastHostTime / NS_PER_MS;
  }

  private advanceTo(time: number): void {
    this.cpu.setTime(Math.max(this.cpu.now(), time), this.rate);
  }

  private sincePowerOn(hostNow: number): number {
    return (hostNow - this.origin) * NS_PER_MS;
  }
}

function clamp(value: number, lowest: number, highest: number): number {
  return Math.min(highest, Math.max(lowest, value));
}
