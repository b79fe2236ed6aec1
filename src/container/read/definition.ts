import { show, throwProblems, TidewellError, type Problems } from '../../common/errors.js';
import { HOOK_OPTIONS, type Hook, type HookContext, type HookSettings } from '../../common/hooks.js';
import { anything, badOption, flag, list, readOptions, type Schema } from '../../common/options/checks.js';
import { isToken, nameOf, type Class, type Token } from '../../common/tokens.js';
import type { ProviderScope } from '../../decorators/injection.js';
import { classOf, readHooks } from '../../decorators/read-hooks.js';
import { isDelay } from '../tsyringe/internals.js';
import { readClass, readList, readNeed, SCOPE, type ClassNeeds } from './needs.js';

const RECIPES = ['useClass', 'useValue', 'useFactory', 'useExisting'] as const;
const HOOKS = { onStart: 'start', onShutdown: 'shutdown', readiness: 'readiness' } as const;

const LONG_FORM = {
  provide: anything,
  useClass: anything,
  useValue: anything,
  useFactory: anything,
  useExisting: anything,
  inject: list,
  scope: SCOPE,
  multi: flag,
  hooks: flag,
  timeout: HOOK_OPTIONS.start.timeout,
  retry: HOOK_OPTIONS.start.retry,
  onStart: anything,
  onShutdown: anything,
  readiness: anything,
} satisfies Schema;

/**
 * A hook declared on a provider object, as in `{ provide, onShutdown }`. `source` is the user's function, kept so that
 * the hook runs only once when two tokens provide the same object.
 */
export interface AddedHook extends Hook {
  readonly source: unknown;
}

/** A validated description of how to create a provider, with its dependencies and hooks. */
export interface Definition extends ClassNeeds {
  /** `supplied` means that each scope is opened with the value. `found` means that tsyringe created the object. */
  readonly recipe: (typeof RECIPES)[number] | 'supplied' | 'found';
  /** Whether this is a tsyringe factory, which receives a container as its argument. */
  readonly takesContainer?: boolean;
  /** Whether this is an alias for tsyringe's `delay()`, which is allowed to close a dependency cycle. */
  readonly isDelayed?: boolean;
  /** Whether the factory may return an object that it does not own. Methods such as `dispose` are then not hooks. */
  readonly mayBeShared?: boolean;
  /** The `timeout` and `retry` of a factory that has either. Such a factory is given a context. */
  readonly limits?: HookSettings;
  /** The class, value or factory. */
  readonly use: unknown;
  /** The decorated methods, as far as they are known before construction. */
  readonly methods: readonly Hook[];
  readonly added: readonly AddedHook[];
}

/**
 * Where an object that tsyringe resolved came from: newly created (`made`), returned by a transient factory that may
 * not own it (`returned`), registered with `useValue` (`value`), or created earlier by other code (`borrowed`).
 */
export type Provenance = 'made' | 'returned' | 'value' | 'borrowed';

/** An object that tsyringe has resolved. */
export interface Found {
  readonly name: string;
  readonly value: object;
  readonly provenance: Provenance;
}

/** An empty definition. It also replaces an invalid provider, so that validation can go on and find more mistakes. */
const EMPTY: Definition = {
  recipe: 'useValue',
  use: undefined,
  needs: [],
  after: [],
  scope: 'singleton',
  methods: [],
  added: [],
};

/** Returns the token of an entry in a module's `providers`, or undefined if the entry is not a valid provider. */
export function tokenOf(provider: unknown): Token | undefined {
  if (typeof provider === 'function') return provider;
  const token = (provider as { provide?: unknown } | null | undefined)?.provide;
  return isToken(token) ? token : undefined;
}

export function define(provider: unknown, moduleName: string, problems: Problems): Definition {
  return typeof provider === 'function'
    ? defineClass(provider as Class, [], undefined, problems)
    : defineLongForm(provider, moduleName, problems);
}

function defineLongForm(provider: unknown, moduleName: string, problems: Problems): Definition {
  const name = nameOf(tokenOf(provider));
  const place = `the provider of ${name} in ${moduleName}`;
  const form = readOptions(provider, LONG_FORM, place, problems);
  const added = Object.entries(HOOKS).flatMap(([key, kind]) => {
    const given = form[key as keyof typeof HOOKS];
    return given === undefined ? [] : [addedHook(given, kind, `${name}.${key}`, `"${key}" of ${place}`, problems)];
  });
  const plain: Definition = { ...EMPTY, added };
  const refuse = (complaint: string): Definition => {
    problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', `The provider of ${name} in ${moduleName} ${complaint}.`));
    return plain;
  };

  const [recipe, second] = RECIPES.filter((key) => key in (provider as object));
  // Test for the key, not its value, so that an unset environment variable does not change the factory's arguments.
  const limit = ['timeout', 'retry'].find((key) => key in (provider as object));
  if (limit && recipe !== 'useFactory')
    return refuse(`has "${limit}" without useFactory. Put it in the options of a start hook`);
  if (!recipe && form.scope === 'request' && !form.inject) return { ...plain, recipe: 'supplied', scope: 'request' };
  if (!recipe || second)
    return refuse(`has ${recipe ? 'several recipes' : 'no recipe'}. Give it one of ${RECIPES.join(', ')}`);
  if (form.inject && recipe !== 'useFactory')
    return refuse('has "inject" without useFactory. For a class, put the list in @Injectable()');
  if (form.hooks !== undefined && recipe !== 'useValue')
    return refuse('has "hooks" without useValue. Remove it, as only the hooks of an existing value can be turned off');
  const use = form[recipe];
  if (recipe === 'useValue' || recipe === 'useExisting') {
    if (form.scope) return refuse(`has "scope", which ${recipe} cannot have. Remove it`);
    if (recipe === 'useValue') return { ...plain, use, methods: form.hooks === false ? [] : methodsOf(use, problems) };
    const need = readNeed(use, () => `useExisting in ${place}`, problems);
    return { ...plain, recipe, needs: [{ ...need, soft: false }], isDelayed: isDelay(use) };
  }
  if (typeof use !== 'function') return refuse(`has ${show(use)} as its ${recipe}. Check for a circular import`);
  if (recipe === 'useClass') return defineClass(use as Class, added, form.scope, problems);
  const arity = form.inject ? 0 : use.length - (limit ? 1 : 0);
  const needs = readList(form.inject ?? [], arity, () => `the factory of ${name} in ${moduleName}`, problems);
  const limits = limit ? { timeout: form.timeout, retry: form.retry } : undefined;
  return { ...plain, recipe, use, needs, limits, scope: form.scope ?? 'singleton' };
}

/** Defines a provider for an existing value, whose hooks Tidewell does not run. */
export function borrowed(value: unknown): Definition {
  return { ...EMPTY, use: value };
}

/** Defines a provider for an object that tsyringe resolved. A new object gets its hooks as a factory's result does. */
export function definitionOf({ value, provenance }: Found): Definition {
  if (provenance === 'made' || provenance === 'returned') return { ...EMPTY, recipe: 'found', use: value };
  const problems: Problems = [];
  const methods = provenance === 'value' ? methodsOf(value, problems) : [];
  throwProblems(problems);
  return { ...EMPTY, use: value, methods };
}

/** The decorated methods of an object that already exists. */
export function methodsOf(instance: unknown, problems: Problems): readonly Hook[] {
  const type = classOf(instance);
  return type ? readHooks(type, problems) : [];
}

function defineClass(
  type: Class,
  added: readonly AddedHook[],
  scope: ProviderScope | undefined,
  problems: Problems,
): Definition {
  if (!type.prototype) {
    const message = `${nameOf(type)} is a function, not a class. Provide it as { provide, useFactory }.`;
    problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
    return EMPTY;
  }
  const { needs, after, scope: declared, warning } = readClass(type, problems);
  const methods = readHooks(type, problems);
  return {
    recipe: 'useClass',
    use: type,
    needs,
    after,
    scope: scope ?? declared,
    methods,
    added,
    warning,
  };
}

function addedHook(
  given: unknown,
  kind: (typeof HOOKS)[keyof typeof HOOKS],
  name: string,
  place: string,
  problems: Problems,
): AddedHook {
  const schema = { ...HOOK_OPTIONS[kind], run: anything };
  const { run: source, ...rest } =
    typeof given === 'object' && given ? readOptions(given, schema, place, problems) : { run: given };
  if (typeof source !== 'function')
    problems.push(badOption(`Option ${place}`, given, 'a function, or { run, ...options }'));
  const settings: HookSettings = rest;
  const run = (instance: unknown, context: HookContext): unknown => (source as Hook['run'])(instance, context);
  return { kind, name: settings.name ?? name, settings, run, source };
}
