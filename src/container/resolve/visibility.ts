import { addTo } from '../../common/maps.js';
import { nameOf, type Token } from '../../common/tokens.js';
import type { Binding, ModuleNode } from '../read/modules.js';
import { Walk } from './walk.js';

const reexportsOf = (module: ModuleNode): readonly ModuleNode[] => module.reexports;

/** Knows which providers each module can see: its own, then its imports' exports, then the global ones. */
export class Visibility {
  readonly #modules: readonly ModuleNode[];
  readonly #directReexporters: Map<ModuleNode, ModuleNode[]> = new Map();
  readonly #globals: Walk<ModuleNode>;
  /**
   * The modules whose exports `module` sees, nearest first. Linking goes module by module, so one cache entry is
   * enough.
   */
  #visibleModules: { readonly module: ModuleNode; readonly walk: Walk<ModuleNode> } | undefined;
  /** For each exporting module, the modules that re-export it. This cache helps when many modules inject one token. */
  readonly #reexporters: Map<ModuleNode, Walk<ModuleNode>> = new Map();
  #exporters: Map<Token, ModuleNode[]> | undefined;
  #providers: Map<Token, Binding[]> | undefined;

  constructor(modules: readonly ModuleNode[]) {
    this.#modules = modules;
    this.#globals = new Walk(
      modules.filter((module) => module.global),
      reexportsOf,
    );
    for (const module of modules) for (const inner of module.reexports) addTo(this.#directReexporters, inner, module);
  }

  /** The providers of `token` in the nearest module that has any. */
  find(module: ModuleNode, token: Token): readonly Binding[] {
    return module.bindings.get(token) ?? this.#nearestExporter(module, token)?.bindings.get(token) ?? [];
  }

  /** The providers of `token` in every visible module, the module's own last. */
  findAll(module: ModuleNode, token: Token): readonly Binding[] {
    const exporters = this.#visibleExporters(module, token).filter((other) => other !== module);
    return [...exporters, module].flatMap((other): readonly Binding[] => other.bindings.get(token) ?? []);
  }

  /** The providers of `token` in any module, exported or not. */
  anywhere(token: Token): readonly Binding[] {
    this.#providers ??= providersOf(this.#modules);
    return this.#providers.get(token) ?? [];
  }

  /**
   * The providers that `app.get(token)` refers to: those that the root module sees, or else the first in any module.
   */
  inApp(token: Token, { all }: { all: boolean }): readonly Binding[] {
    if (all) return this.anywhere(token);
    const seen = this.find(this.#modules[0] as ModuleNode, token);
    return seen.length > 0 ? seen : this.anywhere(token).slice(0, 1);
  }

  /** Returns advice, for an error message, on how to make `token` visible to `module`. */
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
    const andImport = this.#sees(module, home) ? '' : `, and ${addImport}`;
    return `${home.name} provides it but does not export it. Add ${name} to the exports of ${home.name}${andImport}.`;
  }

  #nearestExporter(module: ModuleNode, token: Token): ModuleNode | undefined {
    const exportsToken = (other: ModuleNode): boolean => other.exports.has(token);
    const exporters = this.#exportersOf(token);
    if (exporters.length <= 1) return exporters.find((only) => this.#sees(module, only));
    return this.#visibleModulesOf(module).find(exportsToken) ?? this.#globals.find(exportsToken);
  }

  #visibleExporters(module: ModuleNode, token: Token): ModuleNode[] {
    const exporters = this.#exportersOf(token);
    if (exporters.length <= 1) return exporters.filter((only) => this.#sees(module, only));
    const visible = new Set([...this.#visibleModulesOf(module).all(), ...this.#globals.all()]);
    return [...visible].filter((other) => other.exports.has(token));
  }

  #exportersOf(token: Token): readonly ModuleNode[] {
    this.#exporters ??= exportersOf(this.#modules);
    return this.#exporters.get(token) ?? [];
  }

  /**
   * Whether `module` sees the exports of `exporter`. It searches from both ends of the chain of re-exports and caches
   * both searches, so it is cheap when one module injects many tokens and when many modules inject one token.
   */
  #sees(module: ModuleNode, exporter: ModuleNode): boolean {
    const visible = this.#visibleModulesOf(module);
    if (visible.has(exporter) || this.#globals.all().has(exporter)) return true;
    const reexporters = this.#reexportersOf(exporter);
    if (visible.meets(reexporters)) return true;
    for (;;) {
      const seen = visible.step();
      const reexporter = reexporters.step();
      if ((seen && reexporters.has(seen)) || (reexporter && visible.has(reexporter))) return true;
      if (!seen || !reexporter) return false;
    }
  }

  #visibleModulesOf(module: ModuleNode): Walk<ModuleNode> {
    if (this.#visibleModules?.module !== module)
      this.#visibleModules = { module, walk: new Walk(module.imports, reexportsOf) };
    return this.#visibleModules.walk;
  }

  #reexportersOf(exporter: ModuleNode): Walk<ModuleNode> {
    const walk =
      this.#reexporters.get(exporter) ?? new Walk([exporter], (inner) => this.#directReexporters.get(inner) ?? []);
    this.#reexporters.set(exporter, walk);
    return walk;
  }
}

function exportersOf(modules: readonly ModuleNode[]): Map<Token, ModuleNode[]> {
  const exporters = new Map<Token, ModuleNode[]>();
  for (const module of modules) for (const token of module.exports) addTo(exporters, token, module);
  return exporters;
}

function providersOf(modules: readonly ModuleNode[]): Map<Token, Binding[]> {
  const providers = new Map<Token, Binding[]>();
  for (const { bindings } of modules) {
    for (const [token, own] of bindings) for (const binding of own) addTo(providers, token, binding);
  }
  return providers;
}
