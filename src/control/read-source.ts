import { deferred } from '../common/async/promises.js';
import { onAbort } from '../common/async/signals.js';
import { isAbort } from '../common/errors.js';
import { UniqueNames } from '../common/text.js';
import { Work, type RunningIntake } from '../lifecycle/index.js';
import type { WorkerContext, WorkerFunction } from '../workers/runs/context.js';
import type { Dispatcher } from './dispatcher.js';
import type { Source, SourceContext } from './source.js';

type App = Pick<SourceContext, 'lifecycle' | 'health' | 'servers'>;

/**
 * Runs each source as a worker that is told to stop when the drain begins. The drain waits for the events that the
 * source has already received.
 */
export function superviseSources(app: App, dispatcher: Dispatcher, sources: readonly Source[]): void {
  const { settings, addWorker } = app.lifecycle.host;
  const names = new UniqueNames();
  for (const source of sources) {
    const name = names.take(source.name);
    const options = {
      critical: false,
      maxRestarts: Infinity,
      stopOn: 'drain',
      readyTimeout: settings.startTimeout,
    } as const;
    const run: WorkerFunction = (context) => read({ ...app, dispatcher, intake }, source, context);
    const intake: RunningIntake = addWorker(`source ${name}`, options, run, `source:${name}`);
  }
}

interface Needs extends App {
  readonly dispatcher: Dispatcher;
  readonly intake: RunningIntake;
}

async function read(
  { dispatcher, intake, ...app }: Needs,
  source: Source,
  { signal, ready }: WorkerContext,
): Promise<void> {
  const { status, engine, work } = app.lifecycle.host;
  const overflowed = (): void => dispatcher.overflowed(source.name);
  const ended = deferred();
  // An open source is mostly idle, so it counts as running work only once the drain has begun.
  const unlisten = onAbort(status.draining, () => void work.trackForApp(`source ${source.name}`, () => ended.promise));
  try {
    const events = await source.open({ ...app, signal, overflowed });
    ready();
    for await (const event of events) {
      if (status.drained) break;
      const piece = intake.list(new Work(event.topic));
      await piece.during(
        () => dispatcher.dispatch(event),
        (failure) => intake.end(piece, failure),
      );
      if (!status.wasReady) break;
    }
  } catch (error) {
    if (status.wasReady || isAbort(error, signal)) throw error;
    engine.fail(error, `The source ${source.name}`, 'start failed');
  } finally {
    unlisten();
    ended.resolve();
  }
}
