import type { Intake, Token } from '../../../index.js';
import type { Integration, IntegrationApp } from '../integration.js';
import { catchUpOf, periodOf, type CatchUp, type CronJob } from './cron-jobs.js';
import { methodName, methodsOf, tokenOf } from './providers.js';

interface Registry {
  readonly cronJobs: Map<string, CronJob>;
  readonly intervals: Map<string, unknown>;
  readonly timeouts: Map<string, unknown>;
}

/** Wraps a tick, and decides whether to run, postpone or skip it. */
type TickGuard = (tick: () => unknown, about: TickInfo) => unknown;

type Tick = (...args: unknown[]) => unknown;

type Cause = 'repeats' | 'once' | 'by hand';

interface TickInfo {
  readonly name: string;
  /** Returns whether a repeating timer, a one-off timer or a manual call fired the tick. Call it only once per tick, because it may keep state. */
  cause: () => Cause;
  /** For a repeating schedule, the milliseconds between two ticks. */
  period?: () => number;
  /** Catches up on missed ticks. Set only for a decorated cron method that has a lease. */
  catchUp?: CatchUp | undefined;
}

type Timing = Pick<TickInfo, 'cause' | 'period'>;

/**
 * Wraps every tick in the `SchedulerRegistry`. The registry's entries stay in place, because shutdown hooks may delete
 * them by name.
 */
export const schedule: Integration<Registry> = {
  name: '@nestjs/schedule',
  versions: '3 to 12',
  detect: (app) => app.find<Registry>('addCronJob', 'getCronJobs', 'getIntervals')[0],
  preview: ({ providers }) =>
    providers
      .flatMap(({ instance }) => methodsOf(instance))
      .filter(({ value }) => Reflect.hasMetadata('SCHEDULER_TYPE', value))
      .map(({ name }) => `schedule:${name}`),
  connect(app, registry) {
    const decorated = followDecorators(app);
    /** A stop function, by name, for each schedule whose callback cannot be wrapped. */
    const opaque = new Map<string, () => unknown>();
    const follow = (holder: object, key: string, entry: string, timing: Timing): void => {
      const ofMethod = decorated.get(Reflect.get(holder, key) as object);
      const about = { name: `the schedule ${entry}`, ...timing };
      if (ofMethod) Object.assign(ofMethod.about, timing);
      else app.patch(holder, key, (proceed) => ofRegistry(() => proceed(), about));
    };
    const followCron = (job: CronJob, name: string): void => {
      const callbacks = job._callbacks;
      if (callbacks)
        callbacks.forEach((_, index) =>
          follow(callbacks, String(index), name, { cause: causeOfTicks(job), period: () => periodOf(job) }),
        );
      else opaque.set(name, () => job.stop());
      const ofMethod = callbacks?.length === 1 ? decorated.get(callbacks[0] as object) : undefined;
      if (ofMethod) ofMethod.about.catchUp ??= catchUpOf(app, ofMethod.intake, job);
    };
    const followTimer = (timer: unknown, name: string, cause: Cause): void => {
      // Node keeps a timer's callback in `_onTimeout`, and reads that property on every tick.
      const hasCallback = typeof Reflect.get(Object(timer) as object, '_onTimeout') === 'function';
      const period = (): number => (timer as { _repeat?: number | null })._repeat ?? Infinity;
      if (hasCallback) follow(timer as object, '_onTimeout', name, { cause: () => cause, period });
      else opaque.set(name, () => clearTimeout(timer as number));
    };
    followEntries(app, registry, 'addCronJob', registry.cronJobs, followCron);
    followEntries(app, registry, 'addInterval', registry.intervals, (timer, name) =>
      followTimer(timer, name, 'repeats'),
    );
    followEntries(app, registry, 'addTimeout', registry.timeouts, (timer, name) => followTimer(timer, name, 'once'));

    // An app may add any number of schedules to the registry at run time, so they share one intake.
    const { guard: ofRegistry } = addGuard(app, 'SchedulerRegistry');
    app.lifecycle.draining.addEventListener('abort', () => {
      for (const [name, stop] of opaque) {
        stop();
        app.warn(
          `The schedule ${name} was stopped, but Tidewell cannot wait for a tick that is already running. Wrap its work in lifecycle.track()`,
        );
      }
    });
  },
};

/**
 * Adds an intake for each decorated method, named after the method, because the registry lists an unnamed schedule
 * under a random name.
 */
function followDecorators(app: IntegrationApp): WeakMap<object, { about: TickInfo; intake: Intake }> {
  const decorated: ReturnType<typeof followDecorators> = new WeakMap();
  for (const explorer of app.find('lookupSchedulers')) {
    // Name the method by its property key, because another decorator's wrapper may have lost or changed its name.
    let key: unknown;
    app.patch(explorer, 'lookupSchedulers', (proceed, args) => {
      key = args[1];
      return proceed();
    });
    app.patch(explorer, 'wrapFunctionInTryCatchBlocks', (proceed, [given, instance, ...rest]) => {
      const method = given as Tick;
      // Default to 'once': a cron job that is due on creation ticks before the registry shows whether it repeats.
      const about: TickInfo = { name: methodName(instance, key ?? method.name), cause: () => 'once' };
      const { guard, intake } = addGuard(app, about.name, tokenOf(app, instance));
      // Nest logs and swallows a tick's error. So the intake's wrapper goes inside Nest's, where it sees the error
      // first.
      const tick: Tick = (...args) => guard(() => method.apply(instance, args), about);
      // @nestjs/observe reads the method's name and metadata, and metadata is inherited.
      Object.defineProperty(Object.setPrototypeOf(tick, method), 'name', { value: method.name });
      const logged = proceed([tick, instance, ...rest]) as object;
      decorated.set(logged, { about, intake });
      return logged;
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

function causeOfTicks(job: CronJob): TickInfo['cause'] {
  let last = job.lastExecution;
  return () => {
    if (job.lastExecution === last) return 'by hand';
    last = job.lastExecution;
    return job.runOnce ? 'once' : 'repeats';
  };
}

/**
 * Adds a schedule's intake, and returns it with the guard for its ticks. While the intake is not open, a one-off tick
 * is postponed until it opens, and so is the first tick that falls due during the start. A tick that the app fires by
 * hand runs at once, unless the intake is held. A frequent tick still runs in the drain while other work may need it.
 * Any other tick is skipped.
 */
function addGuard(app: IntegrationApp, schedule: string, provider?: Token): { guard: TickGuard; intake: Intake } {
  const kept = new Map<TickInfo, () => unknown>();
  let isOpen = false;
  const open = (): void => {
    isOpen = true;
    for (const [about, tick] of kept) {
      kept.delete(about);
      tick();
    }
  };
  const intake = app.intake({
    name: `schedule:${schedule}`,
    provider,
    isSchedule: true,
    open,
    close: () => (isOpen = false),
  });
  app.onFailure(open);
  const runAtOnce = async (tick: () => unknown, name: string): Promise<unknown> => {
    const end = intake.begin(name);
    try {
      return await tick();
    } finally {
      end();
    }
  };
  const guard: TickGuard = (given, about) => {
    const { name, catchUp } = about;
    const cause = catchUp?.isCatchingUp ? 'repeats' : about.cause();
    const tick = catchUp && cause === 'repeats' ? catchUp.claimed(given) : given;
    const { heldBy, state } = intake;
    const isHeld = heldBy.length > 0;
    const run = (): unknown => intake.run(tick, { name });
    if (isOpen && !isHeld) return run();
    const isInDrain = cause === 'repeats' && app.lifecycle.state === 'draining';
    if (isInDrain && app.mayTick(intake, about.period?.() ?? Infinity)) return run();
    if (cause === 'by hand' && !isHeld) return runAtOnce(tick, name);
    if (cause === 'by hand')
      return app.warn(`${name} was fired by hand, and was left out. It is held by: ${heldBy.join(', ')}`);
    const isKept = !kept.has(about) && (cause === 'once' || state === 'idle');
    return isKept ? new Promise((resolve) => kept.set(about, () => resolve(run()))) : undefined;
  };
  return { guard, intake };
}
