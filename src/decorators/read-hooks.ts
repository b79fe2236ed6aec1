import { types } from 'node:util';
import { TidewellError, type Problems } from '../common/errors.js';
import { HOOK_OPTIONS, type Hook, type HookContext, type HookKind, type HookSettings } from '../common/hooks.js';
import { noteIfMeantAsSeconds } from '../common/options/bare-durations.js';
import { collect, interval, readOptions, text } from '../common/options/checks.js';
import { readCron } from '../common/options/cron.js';
import { nameOf } from '../common/tokens.js';
import { ownMarks, type Mark } from './marks.js';

const DECORATORS: Record<HookKind, string> = {
  start: '@OnStart',
  ready: '@OnReady',
  drain: '@OnDrain',
  shutdown: '@OnShutdown',
  terminate: '@OnTerminate',
  reload: '@OnReload',
  suspend: '@OnSuspend',
  resume: '@OnResume',
  inspect: '@OnInspect',
  readiness: '@ReadinessProbe',
  liveness: '@LivenessProbe',
  background: '@Background',
  every: '@Every',
  cron: '@Cron',
  event: '@OnEvent',
};

/** For these kinds of hook, a subclass's hooks run before those of its base class. */
const SUBCLASS_FIRST: ReadonlySet<HookKind> = new Set(['drain', 'shutdown', 'terminate', 'suspend']);

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** A hook that calls a method. */
export interface MethodHook extends Hook {
  readonly key: string | symbol;
  readonly read?: Mark['read'];
}

/** Returns a class's validated hooks, including inherited ones. Hooks of the same kind are in running order. */
export function readHooks(type: object, problems: Problems): MethodHook[] {
  let marks = ownMarks(type);
  for (let base = baseOf(type); base; base = baseOf(base)) marks = withInherited(marks, ownMarks(base));
  return marks.map((mark) => toHook(nameOf(type), mark, problems));
}

function withInherited(own: readonly Mark[], ofBase: readonly Mark[]): Mark[] {
  const inherited = ofBase.filter((mark) => !own.some((other) => redeclares(other, mark)));
  return [
    ...inherited.filter((mark) => !SUBCLASS_FIRST.has(mark.kind)),
    ...own,
    ...inherited.filter((mark) => SUBCLASS_FIRST.has(mark.kind)),
  ];
}

export function baseOf(type: object): object | undefined {
  const base: unknown = Object.getPrototypeOf(type);
  return typeof base === 'function' && base !== Function.prototype ? base : undefined;
}

/**
 * Returns an object's class. It reads `instance.constructor` only from a proxy that hides its prototype, like Prisma's
 * client.
 */
export function classOf(instance: unknown): object | undefined {
  if (typeof instance !== 'object' || instance === null) return undefined;
  const shown: unknown = (Object.getPrototypeOf(instance) as object | null)?.constructor;
  const isHidden = (shown === Object || shown === undefined) && types.isProxy(instance);
  const type = isHidden ? (hiddenClassOf(instance) ?? shown) : shown;
  return typeof type === 'function' ? type : undefined;
}

function hiddenClassOf(proxy: object): unknown {
  try {
    // A mock may return a function that is not a class.
    const type: unknown = proxy.constructor;
    return typeof type === 'function' && !types.isProxy(type) && type.prototype ? type : undefined;
  } catch {
    return undefined;
  }
}

function redeclares(own: Mark, inherited: Mark): boolean {
  return own.kind === inherited.kind && own.key === inherited.key && !own.read;
}

function toHook(className: string, mark: Mark, problems: Problems): MethodHook {
  const { kind, key } = mark;
  const name = `${className}.${nameOf(key)}`;
  const settings = readSettings(mark, `${DECORATORS[kind]} on ${name}`, problems);
  return { kind, key, read: mark.read, name: settings.name ?? name, settings, run: callMethod };
}

function readSettings({ kind, options, argument, misplaced }: Mark, place: string, problems: Problems): HookSettings {
  if (misplaced)
    problems.push(new TidewellError('TIDEWELL_BAD_HOOK', `${place} marks ${misplaced}. Mark an instance method.`));
  const settings: HookSettings = readOptions(options, HOOK_OPTIONS[kind], place, problems);
  if (kind === 'every') settings.interval = collect(problems, () => interval(argument, `The interval of ${place}`));
  if (settings.interval) noteIfMeantAsSeconds('The interval', place, argument, settings.interval);
  if (kind === 'cron')
    settings.calendar = collect(problems, () => readCron(argument, settings.timezone, `The expression of ${place}`));
  if (kind === 'event') settings.pattern = collect(problems, () => text(argument, `The pattern of ${place}`));
  return settings;
}

function callMethod(this: MethodHook, instance: unknown, context: HookContext, subject: unknown): unknown {
  const method = (this.read ? this.read(instance) : Reflect.get(instance as object, this.key)) as Method;
  return this.kind === 'event' ? method.call(instance, subject, context) : method.call(instance, context);
}
