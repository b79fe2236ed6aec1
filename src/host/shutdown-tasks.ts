import { HOOK_OPTIONS, type HookContext, type HookSettings, type ShutdownOptions } from '../common/hooks.js';
import { anything, badOption, duration, flag, readOptions, text } from '../common/options/checks.js';
import type { CheckedTask } from '../lifecycle/index.js';

type ShutdownFunction = (context: HookContext) => unknown;

/** A function to run at shutdown, or a {@link series} or {@link parallel} of them. */
export type ShutdownTask = ((context: HookContext) => unknown) | StepGroup;

/** A step of a `series` or `parallel`: a task, or an object with the task as `run` and its options. */
export type ShutdownStep = ShutdownTask | (Omit<ShutdownOptions, 'order'> & { run: ShutdownTask });

const STEP_OPTIONS = { run: anything, name: text, timeout: duration, critical: flag };

/** The result of {@link series} or {@link parallel}. Pass it to `lifecycle.onShutdown`, or nest it in another group. */
export class StepGroup {
  readonly mode: 'series' | 'parallel';
  /** @internal */
  readonly tasks: readonly CheckedTask[];

  /** @internal */
  constructor(mode: 'series' | 'parallel', steps: readonly ShutdownStep[]) {
    this.mode = mode;
    this.tasks = steps.map((step, index) => {
      const place = `step ${index + 1} of ${mode}()`;
      if (typeof step === 'function' || step instanceof StepGroup) return checkTask(step, {}, place);
      const { run, ...settings } = readOptions(step, STEP_OPTIONS, place);
      return checkTask(run, settings, place);
    });
  }
}

/**
 * Shutdown steps that run one after another. If a step fails, the later steps still run, unless the failed step is
 * `critical`.
 *
 * @example lifecycle.onShutdown(series({ name: 'flush', run: flush, critical: true }, parallel(closeA, closeB)));
 */
export function series(...steps: ShutdownStep[]): StepGroup {
  return new StepGroup('series', steps);
}

/** Shutdown steps that run together. */
export function parallel(...steps: ShutdownStep[]): StepGroup {
  return new StepGroup('parallel', steps);
}

export function readShutdownTask(task: unknown, options: unknown): CheckedTask {
  const place = 'lifecycle.onShutdown()';
  return checkTask(task, readOptions(options, HOOK_OPTIONS.shutdown, place), place);
}

function checkTask(task: unknown, settings: HookSettings, place: string): CheckedTask {
  if (task instanceof StepGroup)
    return { name: settings.name ?? task.mode, settings, mode: task.mode, tasks: task.tasks };
  if (typeof task !== 'function')
    throw badOption(`The task given to ${place}`, task, 'a function, series() or parallel()');
  const isNamed = task.name !== '' && task.name !== 'run';
  const name = settings.name ?? (isNamed ? task.name : place);
  return { kind: 'shutdown', name, settings, run: (_, context) => (task as ShutdownFunction)(context) };
}
