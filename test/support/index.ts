import { createApp, Module, type App, type AppOptions, type LifecycleEvent, type ModuleMetadata } from 'tidewell';
import { afterEach, beforeEach, onTestFinished, vi } from 'vitest';

export const sleep = (ms: number) => new Promise<void>((resolve) => setTimeout(resolve, ms));
export const blockLoop = (ms: number) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
export const never = () => new Promise<never>(() => undefined);
export const aborted = (signal: AbortSignal) =>
  new Promise<void>((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve())));
export const until = <T>(check: () => T) => vi.waitUntil(check, { timeout: 30_000, interval: 5 });
export const boom = new Error('boom');
export const throwing =
  (error: unknown = boom) =>
  (): never => {
    throw error;
  };

export function gate<T = void>() {
  let open!: (value: T) => void;
  return Object.assign(new Promise<T>((resolve) => (open = resolve)), { open });
}

export function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

const apps: App[] = [];
export const terminateApps = () => apps.splice(0).map((app) => app.terminate());

/** A silent app that is terminated when the test ends, with every event that it emits. */
export function appOf(metadata: ModuleMetadata | NonNullable<ModuleMetadata['providers']>, options: AppOptions = {}) {
  const root = moduleOf(Array.isArray(metadata) ? { providers: metadata } : (metadata as ModuleMetadata));
  const app = createApp(root, { logger: false, drainDelay: 0, ...options });
  const events: LifecycleEvent[] = [];
  app.lifecycle.on((event) => events.push(event));
  apps.push(app);
  onTestFinished(() => void terminateApps());
  const eventsOf = <T extends LifecycleEvent['type']>(type: T) =>
    events.filter((event): event is Extract<LifecycleEvent, { type: T }> => event.type === type);
  return Object.assign(app, { events, eventsOf });
}

export async function started(...args: Parameters<typeof appOf>) {
  const app = appOf(...args);
  await app.start();
  return app;
}

/** A long-form provider that depends on others by name. */
export function node(
  name: string,
  inject: string[] = [],
  hooks: Record<string, (...args: any[]) => unknown> | object = {},
) {
  return { provide: name, useFactory: () => ({}), inject, ...hooks };
}

/** Runs `task` on a clock that moves a millisecond for every ten turns of the event loop, so that a busy machine uses up no deadline. */
export async function onSteadyClock<T>(task: () => Promise<T>) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'] });
  let isOver = false;
  const result = task().finally(() => (isOver = true));
  result.catch(() => undefined);
  for (let turn = 1; !isOver; turn++) {
    await new Promise(setImmediate);
    if (turn % 10 === 0) vi.advanceTimersByTime(1);
  }
  vi.useRealTimers();
  return result;
}

export function useFakeTime() {
  beforeEach(() => void vi.useFakeTimers());
  // The apps end on the fake clock, so that nothing of them reaches into the next test.
  afterEach(async () => {
    void terminateApps();
    await vi.advanceTimersByTimeAsync(1000);
    // vitest restores every spy once more after the file, which would give the next file a fake timer that was spied on.
    vi.restoreAllMocks();
    vi.useRealTimers();
  });
}

/** Runs the fake clock until the promise settles. */
export async function elapse<T>(promise: Promise<T>) {
  let settled = false;
  const done = () => (settled = true);
  promise.then(done, done);
  await vi.advanceTimersByTimeAsync(0);
  while (!settled) {
    if (vi.getTimerCount() === 0) throw new Error('The promise waits for nothing that time could bring');
    await vi.advanceTimersToNextTimerAsync();
    await vi.advanceTimersByTimeAsync(0);
  }
  return promise;
}

export function errorOf(action: () => unknown) {
  try {
    action();
  } catch (error) {
    return error as Error & { code: string; errors?: { code: string; message: string }[] };
  }
  throw new Error('Nothing was thrown');
}

export const outcomes = (report: { hooks: readonly { name: string; outcome: string }[] }) =>
  report.hooks.map(({ name, outcome }) => `${name} ${outcome}`);
