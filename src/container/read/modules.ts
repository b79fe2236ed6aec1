import { show, TidewellError, type Problems } from '../../common/errors.js';
import { addTo } from '../../common/maps.js';
import { callable, flag, list, readOptions, type Schema } from '../../common/options/checks.js';
import { isForwardRef, isToken, nameOf, type Class, type Token } from '../../common/tokens.js';
import { moduleMetadata } from '../../decorators/module.js';
import type { Lifetime, Registration } from '../tsyringe/internals.js';
import { tokenOf } from './definition.js';

const METADATA = { imports: list, providers: list, exports: list, global: flag } satisfies Schema;
const DYNAMIC = { ...METADATA, module: callable } satisfies Schema;

/** One entry of a module's `providers`. */
export interface Binding {
  readonly token: Token;
  readonly provider: unknown;
  readonly multi: boolean;
  readonly module: ModuleNode;
  /** The provider's index in the array that `link` returns. It is undefined until the provider is linked. */
  index: number | undefined;
  /**
   * Set if the provider comes from the user's tsyringe container, or is an unregistered class that tsyringe would
   * create.
   */
  readonly tsyringe?: { readonly lifetime: Lifetime; readonly registration?: Registration };
}

export interface ModuleNode {
  readonly name: string;
  readonly type: Class;
  readonly global: boolean;
  readonly imports: ModuleNode[];
  readonly bindings: Map<Token, Binding[]>;
  readonly exports: Set<Token>;
  readonly reexports: ModuleNode[];
}

/** The overrides of a test app. */
export interface Overrides {
  /** For each token, a recipe such as `{ useValue }`. */
  readonly providers: ReadonlyMap<Token, object>;
  readonly modules: ReadonlyMap<unknown, unknown>;
  /** If set, only these providers and their dependencies are built. */
  readonly only: readonly Token[] | undefined;
  /** Returns a fake for a token that has no provider. */
  readonly mocker: ((token: Token) => unknown) | undefined;
}

interface Unread {
  readonly node: ModuleNode;
  readonly parts: readonly {
    imports?: readonly unknown[];
    providers?: readonly unknown[];
    exports?: readonly unknown[];
  }[];
}

export function emptyModule(name: string, type: Class, global: boolean): ModuleNode {
  return { name, type, global, imports: [], bindings: new Map(), exports: new Set(), reexports: [] };
}

function unwrap(entry: unknown): unknown {
  return isForwardRef(entry) ? entry.forwardRef() : entry;
}

function typeOf(entry: unknown): unknown {
  return typeof entry === 'object' && entry !== null ? (entry as { module?: unknown }).module : entry;
}

/** Reads the root module and all its transitive imports. Each class or dynamic module object becomes one node. */
export function readModules(root: unknown, overrides: Overrides | undefined, problems: Problems): ModuleNode[] {
  const found = new Map<unknown, Unread>();
  const replaced = new Set<unknown>();
  const complain = (message: string): void => {
    problems.push(new TidewellError('TIDEWELL_BAD_MODULE', message));
  };
  const replacement = (entry: unknown): unknown => {
    if (!overrides) return entry;
    const key = [entry, typeOf(entry)].find((candidate) => overrides.modules.has(candidate));
    if (key === undefined) return entry;
    replaced.add(key);
    return overrides.modules.get(key);
  };

  const visit = (given: unknown, place: () => string): ModuleNode | undefined => {
    const entry = replacement(unwrap(given));
    const known = found.get(entry);
    if (known) return known.node;
    const type = typeOf(entry);
    const metadata = moduleMetadata(type);
    if (typeof type !== 'function' || (!metadata && entry === type)) {
      complain(`${place()} is ${nameOf(entry)}, which is not a module. ${moduleFix(entry)}`);
      return undefined;
    }
    const name = nameOf(type);
    const parts = [readOptions(metadata, METADATA, `@Module on ${name}`, problems)];
    if (entry !== type) parts.push(readOptions(entry, DYNAMIC, `the dynamic module ${name}`, problems));
    const global = parts.at(-1)?.global ?? parts[0]?.global ?? false;
    const node = emptyModule(name, type as Class, global);
    found.set(entry, { node, parts });
    return node;
  };

  visit(root, () => 'The root');
  for (const { node, parts } of found.values()) {
    const all = (key: keyof Unread['parts'][0]): unknown[] => parts.flatMap((part) => part[key] ?? []);
    const importsByType = new Map<unknown, ModuleNode[]>();
    all('imports').forEach((entry, index) => {
      const imported = visit(entry, () => `Entry ${index + 1} of the imports of ${node.name}`);
      if (!imported) return;
      node.imports.push(imported);
      addTo(importsByType, imported.type, imported);
    });
    for (const part of parts) part.providers?.forEach((provider, index) => bind(node, provider, index, problems));
    if (!node.bindings.has(node.type)) bind(node, node.type, 0, problems);
    all('exports').forEach((given, index) => {
      const entry = unwrap(given);
      const token = isToken(entry) ? entry : tokenOf(entry);
      if (token !== undefined && token !== node.type && node.bindings.has(token)) {
        node.exports.add(token);
        return;
      }
      const imported = importsByType.get(typeOf(replacement(entry))) ?? [];
      for (const module of imported) node.reexports.push(module);
      if (imported.length > 0) return;
      const fix =
        entry === undefined
          ? moduleFix(entry)
          : `Add it to the providers or imports of ${node.name}, or export the module that it comes from.`;
      complain(
        `Entry ${index + 1} of the exports of ${node.name} is ${nameOf(token ?? entry)}, which it neither provides nor imports. ${fix}`,
      );
    });
  }

  for (const module of overrides?.modules.keys() ?? []) {
    if (replaced.has(module)) continue;
    const message = `overrideModule(${nameOf(typeOf(module))}) replaces nothing, as no module imports it. Remove the override.`;
    problems.push(new TidewellError('TIDEWELL_BAD_OVERRIDE', message));
  }
  return [...found.values()].map(({ node }) => node);
}

function moduleFix(entry: unknown): string {
  return entry === undefined
    ? 'If the files import each other, refer to it with forwardRef(() => TheModule).'
    : "Mark it with Tidewell's @Module(), or list it under providers.";
}

/** As in NestJS, a later provider of a token replaces an earlier one, unless both are `multi`. */
export function bind(module: ModuleNode, provider: unknown, index: number, problems: Problems): void {
  const token = tokenOf(provider);
  const isModule =
    token === undefined ? typeof typeOf(provider) === 'function' : moduleMetadata(provider) !== undefined;
  if (isModule && provider !== module.type) {
    const message = `${nameOf(typeOf(provider))} is a module, but is among the providers of ${module.name}. Move it to the imports.`;
    problems.push(new TidewellError('TIDEWELL_BAD_MODULE', message));
    return;
  }
  if (token === undefined) {
    const message =
      `Entry ${index + 1} of the providers of ${module.name} is ${show(provider)}. ` +
      'Use a class, or an object whose "provide" is a token. A circular import can make the class or the token undefined.';
    problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
    return;
  }
  const multi = typeof provider === 'object' && (provider as { multi?: unknown }).multi === true;
  const binding: Binding = { token, provider, multi, module, index: undefined };
  const earlier = module.bindings.get(token);
  if (earlier && earlier[0]?.multi !== multi) {
    const message = `${module.name} provides ${nameOf(token)} both with and without multi: true. Set multi on all of those providers or on none.`;
    problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
  }
  if (earlier && multi) earlier.push(binding);
  else module.bindings.set(token, [binding]);
}

/** Creates a binding for a provider that no module lists. */
export function bindingOf(token: Token, recipe: object, module: ModuleNode): Binding {
  return { token, provider: { provide: token, ...recipe }, multi: false, module, index: undefined };
}
