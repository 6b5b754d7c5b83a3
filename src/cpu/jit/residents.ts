/** Bounds the compiled code. V8 frees it only a module at a time, so that is how it is counted and evicted. */

/** Of WebAssembly. V8 keeps about six times as much for it. */
export const MAX_CODE_BYTES = 28 << 20;
/** The share of the code that one eviction takes. */
const EVICTED_SHARE = 1 / 4;

interface Module<Unit> {
  readonly units: Set<Unit>;
  readonly bytes: number;
  /** The older modules that it keeps alive. */
  readonly imported: Set<Module<Unit>>;
  importers: number;
  /** How often its units had run at the last eviction. */
  runsBefore: number;
}

export class Residents<Unit extends object> {
  bytes = 0;
  /** Oldest first. */
  private readonly modules = new Set<Module<Unit>>();
  private readonly moduleOf = new WeakMap<Unit, Module<Unit>>();

  /** `called` are the units whose functions it imports, which may have been deleted since. */
  add(units: readonly Unit[], bytes: number, called: readonly Unit[] = []): void {
    const imported = new Set(called.flatMap((unit) => this.moduleOf.get(unit) ?? []));
    const module = { units: new Set(units), bytes, imported, importers: 0, runsBefore: 0 };
    for (const unit of units) this.moduleOf.set(unit, module);
    this.count(module);
  }

  delete(unit: Unit): void {
    const module = this.moduleOf.get(unit);
    if (module?.units.delete(unit)) this.release(module);
  }

  clear(): void {
    this.modules.clear();
    this.bytes = 0;
  }

  /** The units of the modules that have run least for their size since the last call. */
  leastUsed(runsOf: (unit: Unit) => number): Unit[] {
    const uses = new Map<Module<Unit>, number>();
    for (const module of [...this.modules].reverse()) {
      const runs = [...module.units].reduce((sum, unit) => sum + runsOf(unit), 0);
      const use = Math.max(uses.get(module) ?? 0, (runs - module.runsBefore) / module.bytes);
      module.runsBefore = runs;
      uses.set(module, use);
      // Direct calls are not counted, so a module has the use of its callers.
      for (const older of module.imported) uses.set(older, Math.max(uses.get(older) ?? 0, use));
    }
    let wanted = this.bytes * EVICTED_SHARE;
    return [...uses]
      .sort((a, b) => a[1] - b[1])
      .flatMap(([module]) => {
        if (wanted <= 0 || module.units.size === 0) return [];
        wanted -= module.bytes;
        return [...module.units];
      });
  }

  private count(added: Module<Unit>): void {
    const pending = new Set([added]);
    for (const module of pending) {
      this.modules.add(module);
      this.bytes += module.bytes;
      for (const older of module.imported) {
        older.importers++;
        if (!this.modules.has(older)) pending.add(older);
      }
    }
  }

  private release(unneeded: Module<Unit>): void {
    const pending = [unneeded];
    for (const module of pending) {
      if (module.units.size > 0 || module.importers > 0 || !this.modules.delete(module)) continue;
      this.bytes -= module.bytes;
      for (const older of module.imported) older.importers--;
      pending.push(...module.imported);
    }
  }
}
