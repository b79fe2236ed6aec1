import type { Token } from '../../../index.js';
import type { Integration, IntegrationApp } from '../integration.js';
import { methodName, tokenOf } from './providers.js';

interface CronJob {
  readonly _callbacks?: object[];
  stop(): unknown;
}

interface Registry {
  readonly cronJobs: Map<string, CronJob>;
  readonly intervals: Map<string, unknown>;
  readonly timeouts: Map<string, unknown>;
}

/** Stands in front of ticks. A tick that does not repeat is kept for the opening, and any other is left out. */
type Guard = (tick: () => unknown, about: { name: string; repeats: boolean }) => unknown;

/** Stands in front of every tick in the `SchedulerRegistry`. That stays as it is, for the hooks that delete from it. */
export const schedule: Integration<Registry> = {
  name: '@nestjs/schedule',
  versions: '3 to 12',
  detect: (app) => app.find<Registry>('addCronJob', 'getCronJobs', 'getIntervals')[0],
  connect(app, registry) {
    const followed = new WeakSet<object>();
    const decorated = followDecorators(app, followed);
    /** The ways to stop those whose callback is out of reach. */
    const opaque = new Map<string, () => unknown>();
    const follow = (holder: object, key: string, entry: string, repeats: boolean): void => {
      const { name = `the schedule ${entry}`, guard = ofRegistry } =
        decorated.get(Reflect.get(holder, key) as object) ?? {};
      followed.add(Reflect.get(holder, key) as object);
      app.patch(holder, key, (proceed) => guard(() => proceed(), { name, repeats }));
    };
    const followCron = (job: CronJob, name: string): void => {
      const callbacks = job._callbacks;
      if (callbacks) callbacks.forEach((_, index) => follow(callbacks, String(index), name, true));
      else opaque.set(name, () => job.stop());
    };
    const followTimer = (timer: unknown, name: string, repeats: boolean): void => {
      // Node keeps a timer's callback there, and reads it anew for each call.
      const hasCallback = typeof Reflect.get(Object(timer) as object, '_onTimeout') === 'function';
      if (hasCallback) follow(timer as object, '_onTimeout', name, repeats);
      else opaque.set(name, () => clearTimeout(timer as number));
    };
    followEntries(app, registry, 'addCronJob', registry.cronJobs, followCron);
    followEntries(app, registry, 'addInterval', registry.intervals, (timer, name) => followTimer(timer, name, true));
    followEntries(app, registry, 'addTimeout', registry.timeouts, (timer, name) => followTimer(timer, name, false));

    // An app may add any number of these, so they share one intake.
    const ofRegistry = addGuard(app, 'SchedulerRegistry');
    app.lifecycle.draining.addEventListener('abort', () => {
      for (const [name, stop] of opaque) {
        stop();
        app.warn(
          `The schedule ${name} was stopped, but a running tick of it cannot be seen. Wrap its work in lifecycle.track()`,
        );
      }
    });
  },
};

/** Gives each decorated method an intake. One with no name of its own is in the registry under a random one. */
function followDecorators(
  app: IntegrationApp,
  followed: WeakSet<object>,
): WeakMap<object, { name: string; guard: Guard }> {
  const decorated = new WeakMap<object, { name: string; guard: Guard }>();
  for (const explorer of app.find('lookupSchedulers')) {
    app.patch(explorer, 'wrapFunctionInTryCatchBlocks', (proceed, [method, instance]) => {
      const call = proceed() as (...args: unknown[]) => unknown;
      const name = methodName(instance, (method as { name: string }).name);
      const guard = addGuard(app, name, tokenOf(app, instance));
      // A cron job that is due as it is made ticks before the registry has it.
      const tick = (...args: unknown[]): unknown =>
        followed.has(tick) ? call(...args) : guard(() => call(...args), { name, repeats: false });
      decorated.set(tick, { name, guard });
      return tick;
    });
  }
  return decorated;
}

function followEntries<Entry>(
  app: IntegrationApp,
  registry: Registry,
  add: string,
  entries: Map<string, Entry>,
  follow: (entry: Entry, name: string) => void,
): void {
  entries.forEach(follow);
  app.patch(registry, add, (proceed, [name, entry]) => {
    proceed();
    follow(entry as Entry, name as string);
  });
}

function addGuard(app: IntegrationApp, schedule: string, provider?: Token): Guard {
  const kept: (() => unknown)[] = [];
  let isOpen = false;
  const open = (): void => {
    isOpen = true;
    for (const tick of kept.splice(0)) tick();
  };
  const intake = app.intake({ name: `schedule:${schedule}`, provider, open, close: () => (isOpen = false) });
  app.onFailure(open);
  return (tick, { name, repeats }) => {
    const run = (): unknown => intake.run(tick, { name });
    if (isOpen) return run();
    if (!repeats) kept.push(run);
    return undefined;
  };
}
