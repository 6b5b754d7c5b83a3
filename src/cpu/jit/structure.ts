/**
 * Arranges a region's graph as WebAssembly's nested blocks and loops.
 *
 * A node that one edge alone leads to is written inline at that edge, and inherits all that is known there. The other
 * nodes are roots. Roots are listed so that edges go forwards, except to the header of an enclosing loop. An edge into
 * the middle of a loop sets a selector, which the top of the loop dispatches on.
 */
import { isSwitch, type Node } from "./region.ts";

export interface Loop {
  readonly header: Node;
  /** The first is the header. */
  readonly items: Item[];
  /** The roots, other than the header, that are entered from outside. */
  readonly sideEntries: Node[];
  /** Every node on one of its cycles, inline ones too. */
  readonly nodes: ReadonlySet<Node>;
}

export type Item = Node | Loop;

export const isLoop = (item: Item): item is Loop => "header" in item;

const onwardFrom = ({ successors, resume }: Node): readonly Node[] => (resume ? [...successors, resume] : successors);

export class Structure {
  readonly items: Item[];
  readonly headers = new Set<Node>();
  private readonly predecessors = new Map<Node, Node[]>();

  /** Loop headers, and roots outside loops, become entries: a run that had to leave soon finds its way back in. */
  constructor(nodes: readonly Node[]) {
    for (const node of nodes) this.predecessors.set(node, []);
    for (const node of nodes) for (const next of onwardFrom(node)) this.predecessors.get(next)?.push(node);
    this.items = this.arrange(nodes, undefined);
    for (const item of this.items) if (!isLoop(item)) item.entry = !isSwitch(item);
  }

  isInline(node: Node): boolean {
    return !node.entry && !isSwitch(node) && this.predecessors.get(node)?.length === 1;
  }

  /** Orders `nodes`, leaving out the edges to `header`. */
  private arrange(nodes: readonly Node[], header: Node | undefined): Item[] {
    const items: Item[] = [];
    for (const component of components(nodes, header)) {
      const [first] = component;
      if (component.length > 1 || (first !== header && onwardFrom(first).includes(first))) {
        items.push(this.loop(component));
      } else if (!this.isInline(first)) {
        items.push(first);
      }
    }
    return items;
  }

  private loop(component: Node[]): Loop {
    const nodes = new Set(component);
    const isReached = (node: Node): boolean => this.predecessors.get(node)?.some((from) => !nodes.has(from)) ?? false;
    const reached = component.filter(isReached);
    const candidates = reached.length > 0 ? reached : component.filter((node) => !this.isInline(node));
    const shared = component.find((node) => isSwitch(node) && (this.predecessors.get(node) as Node[]).length > 2);
    const header = shared ?? candidates.reduce((best, node) => (node.offset < best.offset ? node : best));
    header.entry = !isSwitch(header);
    this.headers.add(header);
    const items = this.arrange([header, ...component.filter((node) => node !== header)], header);
    const sideEntries = component.filter((node) => node !== header && (node.entry || isReached(node)));
    return { header, items, sideEntries, nodes };
  }
}

/** Tarjan's strongly connected components, in an order in which edges go forwards. */
function components(nodes: readonly Node[], cut: Node | undefined): Node[][] {
  const UNSEEN = -1;
  const DONE = nodes.length;
  const order = new Map(nodes.map((node) => [node, UNSEEN]));
  const stack: Node[] = [];
  const found: Node[][] = [];
  const visit = (node: Node): number => {
    const position = stack.push(node) - 1;
    let lowest = position;
    order.set(node, position);
    for (const next of onwardFrom(node)) {
      const seen = next === cut ? undefined : order.get(next);
      if (seen !== undefined) lowest = Math.min(lowest, seen === UNSEEN ? visit(next) : seen);
    }
    if (lowest < position) return lowest;
    const component = stack.splice(position);
    for (const member of component) order.set(member, DONE);
    found.push(component);
    return DONE;
  };
  for (const node of nodes) if (order.get(node) === UNSEEN) visit(node);
  return found.reverse();
}
