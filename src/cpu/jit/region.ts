/** A region, as the planner describes it and as the code generator receives it. */
import type { Callee } from "../../wasm/routine.ts";
import type { Type } from "../../wasm/value.ts";
import type { Instruction } from "../decode/decoder.ts";
import type { Flow } from "../isa/row.ts";

export const MAX_PAGES = 255;
export const NO_PAGE = MAX_PAGES;

/** A straight run of instructions. Places are offsets from the region's anchor, so that it runs at any address. */
interface Run<Self> {
  readonly offset: number;
  /** The offset after the last instruction. */
  end: number;
  /** The pages that its first and last bytes lie in, as indices of the region's `pages`. */
  readonly page: number;
  readonly lastPage: number;
  /** Where its relative transfer goes; undefined if it has none, or one that compiled code cannot take. */
  target: number | undefined;
  /** The nodes that control can pass to. For an indirect transfer or a return, the likely ones, best first. */
  successors: Self[];
  /** Whether the dispatcher may start here. */
  entry: boolean;
}

/**
 * A switch holds no instruction. Indirect jumps with many targets lead to one, and it to the targets. Its offset is
 * that of a node that leads to it.
 */
export const isSwitch = ({ page }: { readonly page: number }): boolean => page === NO_PAGE;

/** A place outside the region to which a node passes control, or is likely to. */
export interface Departure {
  readonly offset: number;
  readonly page: number;
}

/** A departure straight into the function of another region. */
export interface Link extends Departure {
  readonly callee: Callee<readonly [Type.I64]>;
  /** The entry there, and its offset from that region's anchor. */
  readonly selector: number;
  readonly anchorOffset: number;
}

export interface PlannedNode extends Run<PlannedNode> {
  /** Its place among the nodes of its plan. */
  readonly index: number;
  /** The cached block that it came from, which may run on past it. */
  readonly block: number;
  /** Of its last instruction. */
  flow: Flow;
  indirect: boolean;
  departures: readonly Departure[];
}

export interface Node extends Run<Node> {
  readonly instructions: readonly Instruction[];
  /** Whether its accesses often miss the fast path. */
  readonly careful: boolean;
  /** In a draft, where it counts its runs. In an optimised region, how often it has run, or 0 if not known. */
  readonly profile: number;
  /** For a call that may leave the region: the node that it returns to. */
  resume: Node | undefined;
  readonly links: Link[];
}

export interface Region<N = Node> {
  readonly mode: number;
  /** Where it was planned, which names it in profiles. */
  readonly anchor: bigint;
  /** The first is at the anchor. */
  readonly nodes: readonly N[];
  /** Each page's offset from the anchor, and the host page that it must map to. */
  readonly pages: readonly { offset: number; host: number }[];
}

export interface Plan extends Region<PlannedNode> {
  /** In instructions. */
  readonly size: number;
}

export function hostAt({ pages }: Region<unknown>, { offset, page }: Departure): number {
  return pages[page].host + offset - pages[page].offset;
}
