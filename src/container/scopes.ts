import { nameOf, type Token } from '../common/tokens.js';
import { reachable } from '../lifecycle/schedule.js';
import type { Binding, ModuleNode } from './modules.js';

const NONE: readonly never[] = [];

/** Knows which providers each module can see: its own, then its imports' exports, then the global ones. */
export class Scopes {
  readonly #modules: readonly ModuleNode[];
  readonly #exporters: Map<Token, ModuleNode[]> = new Map();
  readonly #globals: Map<ModuleNode, number>;
  /** For each module, the modules whose exports it sees, and their precedence. */
  readonly #sight: Map<ModuleNode, Map<ModuleNode, number>> = new Map();
  #providers: Map<Token, Binding[]> | undefined;

  constructor(modules: readonly ModuleNode[]) {
    this.#modules = modules;
    this.#globals = ranked(modules.filter((module) => module.global));
    for (const module of modules) {
      for (const token of module.exports) {
        if (!this.#exporters.get(token)?.push(module)) this.#exporters.set(token, [module]);
      }
    }
  }

  /** The nearest module's providers of `token`, or with `all` those of every module in sight. */
  find(module: ModuleNode, token: Token, all: boolean): readonly Binding[] {
    const own = module.bindings.get(token);
    if (own && !all) return own;
    const exporters = this.#exporters.get(token) ?? NONE;
    const sight = this.#sightOf(module);
    const only = exporters.length === 1 && !all ? exporters[0] : undefined;
    if (only) return (sight.has(only) || this.#globals.has(only) ? only.bindings.get(token) : undefined) ?? NONE;
    return this.#gather(module, token, exporters, all);
  }

  #gather(module: ModuleNode, token: Token, exporters: readonly ModuleNode[], all: boolean): readonly Binding[] {
    const sight = this.#sightOf(module);
    const rank = (other: ModuleNode): number => sight.get(other) ?? sight.size + (this.#globals.get(other) ?? Infinity);
    const seen = exporters
      .filter((other) => other !== module && rank(other) < Infinity)
      .sort((a, b) => rank(a) - rank(b));
    return (all ? [...seen, module] : seen.slice(0, 1)).flatMap(
      (other): readonly Binding[] => other.bindings.get(token) ?? NONE,
    );
  }

  #sightOf(module: ModuleNode): Map<ModuleNode, number> {
    let sight = this.#sight.get(module);
    if (!sight) this.#sight.set(module, (sight = ranked(module.imports)));
    return sight;
  }

  /** The providers of `token` in any module, exported or not. */
  anywhere(token: Token): readonly Binding[] {
    if (!this.#providers) {
      this.#providers = new Map();
      for (const module of this.#modules) {
        for (const [key, own] of module.bindings)
          this.#providers.set(key, own.concat(this.#providers.get(key) ?? NONE));
      }
    }
    return this.#providers.get(token)?.toReversed() ?? NONE;
  }

  /** Says how to make `token` visible to `module`. */
  fix(module: ModuleNode, token: Token): string {
    const name = nameOf(token);
    const homes = this.anywhere(token).map((binding) => binding.module);
    const home = homes.find((other) => other.exports.has(token)) ?? homes[0];
    if (!home) {
      const twin = this.#modules.find((other) => [...other.bindings.keys()].some((key) => nameOf(key) === name));
      const hint = twin ? ` ${twin.name} provides a different token with the same name.` : '';
      return `No module provides it.${hint} Add ${name} to the providers of ${module.name}, or import a module that exports it.`;
    }
    const addImport = `${home.name} to the imports of ${module.name}`;
    if (home.exports.has(token)) return `${home.name} exports it. Add ${addImport}.`;
    const seen = this.#sightOf(module).has(home) || this.#globals.has(home);
    return `${home.name} provides it but does not export it. Add ${name} to the exports of ${home.name}${seen ? '' : `, and ${addImport}`}.`;
  }
}

function ranked(modules: readonly ModuleNode[]): Map<ModuleNode, number> {
  return new Map([...reachable(modules, (module) => module.reexports)].map((module, rank) => [module, rank]));
}
