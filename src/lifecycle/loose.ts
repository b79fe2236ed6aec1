import { HOOK_OPTIONS, type Hook, type HookContext, type HookSettings, type ShutdownOptions } from '../common/hooks.js';
import { anything, badOption, duration, flag, readOptions, text } from '../common/options.js';

/** A function to run at shutdown, or a {@link series} or {@link parallel} of them. */
export type ShutdownTask = ((context: HookContext) => unknown) | StepGroup;

/** A member of a `series` or `parallel`, bare or with options. */
export type ShutdownStep = ShutdownTask | (Omit<ShutdownOptions, 'order'> & { run: ShutdownTask });

/** A shutdown function that belongs to no provider, or a group of them. */
export interface Loose extends Hook {
  readonly group?: { readonly mode: StepGroup['mode']; readonly steps: readonly Loose[] };
}

/** What {@link series} and {@link parallel} return. Give it to `lifecycle.onShutdown`, or nest it in another. */
export class StepGroup {
  readonly mode: 'series' | 'parallel';
  /** @internal */
  readonly steps: readonly Loose[];

  /** @internal */
  constructor(mode: 'series' | 'parallel', steps: readonly ShutdownStep[]) {
    this.mode = mode;
    this.steps = steps.map((step, index) => {
      const place = `step ${index + 1} of ${mode}()`;
      if (typeof step === 'function' || step instanceof StepGroup) return toLoose(step, {}, place);
      const { run, ...settings } = readOptions(
        step,
        { run: anything, name: text, timeout: duration, critical: flag },
        place,
      );
      return toLoose(run, settings, place);
    });
  }
}

/**
 * Shutdown steps that run one after another. A failure holds nothing up, unless its step is `critical`: then the later
 * steps are skipped.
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

export function readLoose(task: unknown, options: unknown): Loose {
  return toLoose(task, readOptions(options, HOOK_OPTIONS.shutdown, 'lifecycle.onShutdown()'), 'lifecycle.onShutdown()');
}

function toLoose(task: unknown, settings: HookSettings, place: string): Loose {
  if (task instanceof StepGroup) {
    return { kind: 'shutdown', name: settings.name ?? task.mode, settings, run: () => undefined, group: task };
  }
  if (typeof task !== 'function')
    throw badOption(`What ${place} is to run`, task, 'a function, series() or parallel()');
  const name = settings.name ?? (task.name && task.name !== 'run' ? task.name : place);
  return {
    kind: 'shutdown',
    name,
    settings,
    run: (_, context) => (task as (context: HookContext) => unknown)(context),
  };
}

export function leaves(loose: Loose): Loose[] {
  return loose.group ? loose.group.steps.flatMap(leaves) : [loose];
}
