import type { Hook, HookKind } from '../../common/hooks.js';
import { nameOf } from '../../common/tokens.js';
import type { MethodHook } from '../../decorators/read-hooks.js';

export interface NestMethod {
  readonly key: string;
  readonly kind: HookKind;
  /** Whether the method receives the stop's reason, such as `'SIGTERM'`, as its argument. */
  readonly withReason: boolean;
}

/** NestJS's hook methods, in Nest's sequence. */
export const NEST_METHODS: readonly NestMethod[] = [
  { key: 'onModuleInit', kind: 'start', withReason: false },
  { key: 'onApplicationBootstrap', kind: 'ready', withReason: false },
  { key: 'onModuleDestroy', kind: 'shutdown', withReason: false },
  { key: 'beforeApplicationShutdown', kind: 'shutdown', withReason: true },
  { key: 'onApplicationShutdown', kind: 'shutdown', withReason: true },
];

const DISPOSERS: readonly (string | symbol)[] = [Symbol.asyncDispose, 'dispose'];

type Methods = Record<string | symbol, (reason?: string) => unknown>;

/** Checks `in` first, to rule out proxy mocks that return a function for every property. */
export function hasMethod(target: object, key: string | symbol): boolean {
  return key in target && typeof (target as Methods)[key] === 'function';
}

export function nestMethodsOf(target: object): NestMethod[] {
  return NEST_METHODS.filter(({ key }) => hasMethod(target, key));
}

/**
 * Adds the hooks that are recognised by method name: NestJS's lifecycle methods, and `Symbol.asyncDispose` or `dispose`
 * if there is no other shutdown hook. `target` is an instance or a class's prototype.
 */
export function withConventions(hooks: readonly Hook[], target: object, className: string): readonly Hook[] {
  let all = hooks;
  for (const { key, kind, withReason } of nestMethodsOf(target)) {
    if (hooks.some((hook) => hook.kind === kind && (hook as MethodHook).key === key)) continue;
    const run: Hook['run'] = (instance, { reason }) => (instance as Methods)[key]?.(withReason ? reason : undefined);
    all = all.concat(methodHook(kind, className, key, run));
  }
  const key = all.some(({ kind }) => kind === 'shutdown')
    ? undefined
    : DISPOSERS.find((name) => hasMethod(target, name) && !takesParameter(target, name));
  return key
    ? all.concat(methodHook('shutdown', className, key, (instance) => dispose(instance as Methods, key)))
    : all;
}

/** As in tsyringe, a `dispose` method with a parameter, such as `dispose(texture)`, is not a shutdown hook. */
function takesParameter(target: object, key: string | symbol): boolean {
  return key === 'dispose' && ((target as Methods)[key]?.length ?? 0) > 0;
}

function methodHook(kind: HookKind, className: string, key: string | symbol, run: Hook['run']): MethodHook {
  return {
    kind,
    key,
    name: `${className}.${key === Symbol.asyncDispose ? 'asyncDispose' : nameOf(key)}`,
    settings: {},
    run,
  };
}

async function dispose(instance: Methods, key: string | symbol): Promise<void> {
  try {
    await instance[key]?.();
  } catch (error) {
    // Node's servers are disposable, and the drain has closed them by now.
    if ((error as NodeJS.ErrnoException | undefined)?.code !== 'ERR_SERVER_NOT_RUNNING') throw error;
  }
}
