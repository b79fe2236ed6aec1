import { createRequire } from 'node:module';
import type { Server } from 'node:net';
import { createTerminus as createShared, HealthCheckError, type TerminusOptions } from '@godaddy/terminus';
import { deferred, noop } from '../common/async/promises.js';
import { settlesWithin } from '../common/async/waits.js';
import { abortReason } from '../common/errors.js';
import { DEFAULT_DRAIN_TIMEOUT } from '../common/limits.js';
import { patchProperty } from '../common/patch/patch.js';
import { Tracker } from '../extensions/servers/http/tracker.js';
import { Work } from '../lifecycle/index.js';

export { HealthCheckError };
export type { HealthCheck, HealthCheckMap, Terminus, TerminusOptions, TerminusState } from '@godaddy/terminus';

type Stop = (done?: (error: undefined, wasGraceful: boolean) => void) => void;

/** The events on which terminus's own drain counts sockets. */
const COUNTED: readonly string[] = ['connection', 'secureConnection'];

/** One promise for each server whose shutdown has begun, which resolves when that shutdown ends. */
const shutdowns: Set<Promise<void>> = new Set();

/**
 * terminus's `createTerminus`, with Tidewell's drain in place of terminus's. As in terminus, `timeout` (default 1 s)
 * limits the drain.
 *
 * @example createTerminus(server, { healthChecks: { '/readyz': ping }, timeout: 10_000, onSignal: () => pool.end() });
 */
export function createTerminus<T>(server: T, options: TerminusOptions = {}): T {
  const target = server as Server;
  const { timeout = 1000 } = options;
  const counters = new Set(COUNTED.flatMap((event) => target.listeners(event)));
  const stop = stopOf(target, Number(timeout));

  // terminus sets `stop` to its own drain, and reads it straight back.
  patchProperty(target, 'stop', { get: () => stop, set: noop });
  ownTerminus()(target, options.useExit0 ? exitingLast(options) : options);
  patchProperty(target, 'stop', { value: stop, writable: true, enumerable: true });

  // Remove the listeners of terminus's own drain, which are now unused and leak on an HTTP/2 server. Its `request`
  // listener is the last one.
  for (const event of COUNTED) {
    for (const added of target.listeners(event).filter((listener) => !counters.has(listener)))
      target.off(event, added as () => void);
  }
  target.off('request', target.listeners('request').at(-1) as () => void);
  return server;
}

/** A default export, because terminus is CommonJS and users may import it as one object. */
export default {
  /** The same as the named export. */
  createTerminus,
  HealthCheckError,
};

function stopOf(server: Server, timeout: number): Stop {
  const keep = (name: string): Work => {
    const work = new Work(name);
    work.expendAfter(timeout === Infinity ? DEFAULT_DRAIN_TIMEOUT : timeout, () => work.end());
    return work;
  };
  const tracker = new Tracker(server, { keep });
  const drain = async (): Promise<boolean> => {
    await tracker.acceptWaiting();
    const drained = tracker.close();
    // End raw connections at once, as terminus does, because nothing tells their owners that the server is closing.
    tracker.endRawConnections();
    const inTime = await settlesWithin(drained, timeout);
    if (!inTime) tracker.destroy(abortReason('The time to stop is up'));
    tracker.release();
    return inTime;
  };
  return (done) => void drain().then((inTime) => done?.(undefined, inTime));
}

/**
 * Makes each server wait for the others' shutdowns. With `useExit0`, the first to finish would otherwise exit the
 * process.
 */
function exitingLast(options: TerminusOptions): TerminusOptions {
  const ended = deferred();
  return {
    ...options,
    async beforeShutdown() {
      shutdowns.add(ended.promise);
      await options.beforeShutdown?.();
    },
    async onShutdown() {
      await options.onShutdown?.();
      ended.resolve();
      await Promise.all(shutdowns);
    },
  };
}

/**
 * Loads a fresh copy of terminus. It keeps its response bodies in module state, which each `createTerminus` call
 * overwrites.
 */
function ownTerminus(): typeof createShared {
  try {
    const load = createRequire(__filename);
    const file = load.resolve('@godaddy/terminus/lib/terminus.js');
    const shared = load.cache[file];
    Reflect.deleteProperty(load.cache, file);
    const own = load(file) as { createTerminus: typeof createShared };
    load.cache[file] = shared;
    return own.createTerminus;
  } catch {
    // A bundle has no file to load again.
    return createShared;
  }
}
