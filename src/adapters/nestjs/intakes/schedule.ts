import { expectMethods, patch, type Proceed } from '../../../common/patch/patch.js';
import { instancesIn } from '../internals.js';
import { Calls } from './calls.js';
import type { Link } from './link.js';

interface CronJob {
  readonly _callbacks?: unknown[];
  stop(): unknown;
}

interface Registry {
  readonly cronJobs: Map<string, CronJob>;
  readonly intervals: Map<string, unknown>;
  readonly timeouts: Map<string, unknown>;
}

type Tick = (...args: unknown[]) => unknown;

/**
 * Stands in front of every tick in the `SchedulerRegistry`, where the decorators put theirs too. From the drain on a
 * tick does nothing. The registry stays as it is, for the hooks that delete from it.
 */
export function connect({ runtime, modules, gate }: Link): void {
  const [registry] = instancesIn<Registry>(modules, 'SchedulerRegistry');
  expectMethods(registry, 'addCronJob', 'addInterval', 'addTimeout');
  /** The ways to stop those whose callback is out of reach. */
  const opaque = new Map<string, () => unknown>();
  const stopOpaque = (): void => {
    for (const [name, stop] of opaque) {
      stop();
      calls.warn(
        `The schedule ${name} was stopped, but a running tick of it cannot be seen. Wrap its work in lifecycle.track()`,
      );
    }
  };
  const calls: Calls = new Calls(runtime, { name: 'a schedule', feed: 'pulled', stopTaking: stopOpaque });

  // A decorated method with no name of its own is registered under a random one.
  const methodNames = new WeakMap<object, string>();
  for (const explorer of instancesIn(modules, 'ScheduleExplorer')) {
    patch(explorer, 'wrapFunctionInTryCatchBlocks', (proceed, [method, instance]) => {
      const tick = proceed() as Tick;
      methodNames.set(tick, `${(instance as object).constructor.name}.${(method as Tick).name}`);
      return tick;
    });
  }
  const guard = (holder: object, key: string, entry: string, { repeats }: { repeats: boolean }): void => {
    const name = methodNames.get(Reflect.get(holder, key) as object) ?? `the schedule ${entry}`;
    const run = (proceed: Proceed): unknown => (calls.closing.aborted ? undefined : calls.run(name, () => proceed()));
    patch(holder, key, (proceed) => (repeats && !gate.isOpen ? undefined : gate.pass(() => run(proceed))));
  };
  const guardCron = (job: CronJob, name: string): void => {
    const callbacks = job._callbacks;
    if (callbacks) callbacks.forEach((_, index) => guard(callbacks, String(index), name, { repeats: true }));
    else opaque.set(name, () => job.stop());
  };
  const guardTimer = (timer: unknown, name: string, kind: { repeats: boolean }): void => {
    // Node keeps a timer's callback there, and reads it anew for each call.
    if (typeof Reflect.get(Object(timer) as object, '_onTimeout') === 'function')
      guard(timer as object, '_onTimeout', name, kind);
    else opaque.set(name, () => clearTimeout(timer as number));
  };
  const follow = <Entry>(
    entries: Map<string, Entry>,
    add: string,
    guardEntry: (entry: Entry, name: string) => void,
  ): void => {
    entries.forEach(guardEntry);
    patch(registry, add, (proceed, [name, entry]) => {
      proceed();
      guardEntry(entry as Entry, name as string);
    });
  };
  follow(registry.cronJobs, 'addCronJob', guardCron);
  follow(registry.intervals, 'addInterval', (timer, name) => guardTimer(timer, name, { repeats: true }));
  follow(registry.timeouts, 'addTimeout', (timer, name) => guardTimer(timer, name, { repeats: false }));
}
