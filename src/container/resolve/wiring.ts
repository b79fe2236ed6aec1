import type { DependencyContainer } from 'tsyringe';
import type { Problems } from '../../common/errors.js';
import type { Class, Token } from '../../common/tokens.js';
import type { Definition } from '../read/definition.js';
import { bindingOf, readModules, type Binding, type ModuleNode, type Overrides } from '../read/modules.js';
import { applyOverrides, checkOverridesAreUsed } from '../read/overrides.js';
import { registrationsOf } from '../tsyringe/internals.js';
import { breakCycles } from './cycles.js';
import { settleLifetimes } from './lifetimes.js';
import { link, type Linked } from './link.js';
import { Unlisted } from './unlisted.js';
import { Visibility } from './visibility.js';

/** The built-in providers, which every module can see. Each value is fetched lazily, when it is first injected. */
export type BuiltIns = ReadonlyMap<Token, () => unknown>;

export interface Sources {
  readonly root: unknown;
  readonly builtIns: BuiltIns;
  /** The user's tsyringe container, if any. */
  readonly container: DependencyContainer | undefined;
  readonly overrides: Overrides | undefined;
  /** If set, only this class and its dependencies are built. No module lists it, and it may inject from every module. */
  readonly script: Class | undefined;
  /** Returns a token that a provider needs without injecting it. */
  readonly alsoNeeds: (definition: Definition) => Token | undefined;
}

export interface Wiring {
  readonly nodes: readonly Linked[];
  /** Returns the provider of a token that the root module sees. It wins when several modules provide the token. */
  readonly preferred: (token: Token) => Linked | undefined;
  /** The tokens that the modules provide, and that a script or a test's `only()` has left out. */
  readonly leftOut: ReadonlySet<Token>;
}

/** Reads the modules, and matches each dependency to its providers. Returns undefined if there is an invalid cycle. */
export function wire(sources: Sources, problems: Problems): Wiring | undefined {
  const { root, builtIns, container, overrides, script, alsoNeeds } = sources;
  const modules = readModules(root, overrides, problems);
  if (overrides) applyOverrides(modules, overrides, builtIns, problems);
  const visibility = new Visibility(modules);
  const unlisted = new Unlisted({ visibility, container, overrides });
  const isRegistered = (token: Token): boolean => registrationsOf(container, token).length > 0;
  const providersOf = (token: Token): readonly Binding[] => {
    const found = visibility.anywhere(token);
    return found.length > 0 || !isRegistered(token) ? found : unlisted.find(token, { all: false, optional: false });
  };
  // Always link overrides of tsyringe registrations, because a tsyringe factory may resolve them at run time.
  const replaced = [...(overrides?.providers.keys() ?? [])].filter(isRegistered).flatMap(providersOf);
  const listed = bindingsOf(modules);
  const chosen = script
    ? [bindingOf(script, { useClass: script }, unlisted.module)]
    : overrides?.only?.flatMap(providersOf);
  const isBuiltIn = (token: Token): boolean => builtIns.has(token);
  const nodes = link((chosen ?? listed).concat(replaced), { visibility, unlisted, isBuiltIn, alsoNeeds }, problems);
  if (overrides) {
    const used = new Set(nodes.map(({ binding }) => binding.token));
    checkOverridesAreUsed(
      overrides,
      (token) => builtIns.has(token) || used.has(token) || providersOf(token).length > 0,
      problems,
    );
  }

  const before = problems.length;
  breakCycles(nodes, problems);
  if (problems.length > before) return undefined;
  settleLifetimes(nodes, problems);
  const unlinked = chosen ? listed.filter(({ index }) => index === undefined) : [];
  return {
    nodes,
    leftOut: new Set(unlinked.map(({ token }) => token)),
    preferred(token) {
      const [seen] = visibility.find(modules[0] as ModuleNode, token);
      return seen?.index === undefined ? undefined : nodes[seen.index];
    },
  };
}

function bindingsOf(modules: readonly ModuleNode[]): Binding[] {
  return modules.flatMap(({ bindings }) => [...bindings.values()].flat());
}
