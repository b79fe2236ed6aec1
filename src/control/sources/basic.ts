import { noop } from '../../common/async/promises.js';
import { pause, settlesBefore } from '../../common/async/waits.js';
import {
  arrayOf,
  catchableSignal,
  check,
  duration,
  interval,
  oneOf,
  readOptions,
  text,
} from '../../common/options/checks.js';
import type { Duration } from '../../common/options/duration.js';
import { queueOf, type Source } from '../source.js';

/**
 * Emits `signal/SIGUSR2` and so on. A signal listed here no longer stops or reloads the app, with two exceptions:
 * SIGTERM always shuts down, and so does a second SIGINT within `quiet` (default 2 s) of the first.
 */
export function signals(names: readonly NodeJS.Signals[], options?: { quiet?: Duration | undefined }): Source {
  const list = arrayOf(catchableSignal)(names, 'The list given to signals()');
  const { quiet = 2000 } = readOptions(options, { quiet: duration }, 'signals()');
  return {
    name: 'signals',
    open: (context) =>
      queueOf(context, (push) => {
        const { signals: heard, status } = context.lifecycle.host;
        const { taken, claims } = heard;
        const undo = list.map((name) => {
          const hear = (): void => push(`signal/${name}`);
          if (taken.has(name)) {
            claims.set(name, { hear, quiet });
            return () => claims.delete(name);
          }
          const listener = (): void => {
            hear();
            if (name === 'SIGTERM') context.lifecycle.shutdown(name);
          };
          process.on(name, listener);
          // Keep the listener until the app has stopped. Without one, a signal during shutdown would kill the process.
          return () => status.stopped.then(() => process.off(name, listener));
        });
        return () => undo.forEach((step) => void step());
      }),
  };
}

/**
 * Emits `topic` (default `tick`) at an interval, with a count from 1 as the payload. The next interval starts when the
 * handlers have finished.
 */
export function ticker(every: Duration, options?: { topic?: string | undefined }): Source {
  const ms = interval(every, 'The interval given to ticker()');
  const { topic = 'tick' } = readOptions(options, { topic: text }, 'ticker()');
  return {
    name: topic,
    async *open({ signal }) {
      for (let count = 1; ; count++) {
        await pause(ms, signal);
        if (signal.aborted) return;
        yield { topic, payload: count };
      }
    },
  };
}

/**
 * Polls readiness every `interval` (default 1 s), and emits `health/ok`, `health/error` and so on, with the report as
 * the payload. Emits the first result and each change, or every result with `on: 'interval'`.
 */
export function healthChanges(options?: {
  interval?: Duration | undefined;
  on?: 'change' | 'interval' | undefined;
}): Source {
  const { interval: ms = 1000, on = 'change' } = readOptions(
    options,
    { interval, on: oneOf('change', 'interval') },
    'healthChanges()',
  );
  return {
    name: 'health',
    async *open({ signal, health, lifecycle }) {
      await settlesBefore(lifecycle.waitFor('running'), signal);
      for (let last = ''; !signal.aborted; await pause(ms, signal)) {
        const report = await health.readiness();
        const now = JSON.stringify([report.status, Object.keys(report.error)]);
        if (on === 'interval' || now !== last) yield { topic: `health/${report.status}`, payload: report };
        last = now;
      }
    },
  };
}

/** Emits each item of an async iterable under `topic`. Pass a function to create a new iterable after a failure. */
export function fromIterable(
  topic: string,
  items: AsyncIterable<unknown> | ((signal: AbortSignal) => AsyncIterable<unknown>),
): Source {
  text(topic, 'The topic given to fromIterable()');
  check(
    'an async iterable, or a function that returns one',
    (value) => typeof value === 'function' || Symbol.asyncIterator in Object(value),
  )(items, 'The second argument of fromIterable()');
  return {
    name: topic,
    async *open({ signal }) {
      const iterator = (typeof items === 'function' ? items(signal) : items)[Symbol.asyncIterator]();
      try {
        while (!signal.aborted) {
          const next = Promise.resolve(iterator.next());
          // Do not let a pending read delay the shutdown.
          if (!(await settlesBefore(next, signal))) return;
          const result = await next;
          if (result.done) return;
          yield { topic, payload: result.value };
        }
      } finally {
        Promise.resolve(iterator.return?.()).catch(noop);
      }
    },
  };
}

/** Emits the named events of an EventEmitter as `topic/name`, with the first argument as the payload. */
export function fromEmitter(topic: string, emitter: NodeJS.EventEmitter, names: readonly string[]): Source {
  text(topic, 'The topic given to fromEmitter()');
  check('an event emitter', (value) => typeof (value as NodeJS.EventEmitter | undefined)?.on === 'function')(
    emitter,
    'The second argument of fromEmitter()',
  );
  arrayOf(text)(names, 'The list of events given to fromEmitter()');
  return {
    name: topic,
    open: (context) =>
      queueOf(context, (push) => {
        const listeners = names.map(
          (name) => [name, (payload: unknown): void => push(`${topic}/${name}`, payload)] as const,
        );
        for (const [name, listener] of listeners) emitter.on(name, listener);
        return () => listeners.forEach(([name, listener]) => emitter.off(name, listener));
      }),
  };
}
