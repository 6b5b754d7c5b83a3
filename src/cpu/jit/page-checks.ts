import type { Exit } from "../cache/layout.ts";
import type { PathEmitter } from "./path-emitter.ts";
import type { Node, Region } from "./region.ts";

/** The pages that a path has checked are the bits of one number. Any beyond those is checked each time. */
const bitOf = (page: number): number => (page < 31 ? 1 << page : 0);

/** Checks that a page of code is mapped as it was when the region was planned, once on each path. */
export class PageChecks {
  /** For each node, the pages that every path to it has checked. The fetch TLB cannot change while a region runs. */
  private readonly checkedPages = new Map<Node, number>();

  /** The region's entries must be settled. */
  constructor(
    private readonly cpu: PathEmitter,
    private readonly region: Region,
  ) {
    for (const node of region.nodes) if (node.entry) this.propagatePages(node, bitOf(node.page));
  }

  /** If it is not, the region is left for `offset`. */
  check(from: Node, page: number, exit: Exit, offset: number): void {
    if ((this.checkedPages.get(from) as number) & bitOf(page)) return;
    const expected = this.region.pages[page];
    this.cpu.exitIf(this.cpu.fetchDiffers(expected.offset, expected.host), exit, offset);
  }

  private propagatePages(node: Node, pages: number): void {
    const old = this.checkedPages.get(node);
    const checked = (old ?? -1) & pages;
    if (checked === old) return;
    this.checkedPages.set(node, checked);
    for (const next of node.successors) this.propagatePages(next, checked | bitOf(node.lastPage) | bitOf(next.page));
    if (node.resume) this.propagatePages(node.resume, bitOf(node.resume.page));
  }
}
