import { isAbort } from '../common/errors.js';
import { UniqueNames } from '../common/text.js';
import type { Cut } from '../lifecycle/state/events.js';
import type { Feed, Intake } from '../lifecycle/work/intakes.js';
import { WorkList } from '../lifecycle/work/work-list.js';
import type { WorkerContext } from '../workers/runs/context.js';
import type { Supervisor } from '../workers/supervisor.js';
import type { Dispatcher } from './dispatcher.js';
import type { Source, SourceContext } from './source.js';

type App = Pick<SourceContext, 'lifecycle' | 'health' | 'servers'>;

/** The event sources. Each is a worker that is told to end as readiness flips, and the drain waits for the events that it has. */
export class SourcesIntake implements Intake {
  readonly feed: Feed = 'pulled';
  readonly #app: App;
  readonly #dispatcher: Dispatcher;
  readonly #reading: WorkList = new WorkList();

  constructor(app: App, dispatcher: Dispatcher) {
    this.#app = app;
    this.#dispatcher = dispatcher;
  }

  supervise(sources: readonly Source[], supervisor: Supervisor): void {
    const { settings } = this.#app.lifecycle.host;
    const names = new UniqueNames();
    for (const source of sources) {
      supervisor.add({
        name: names.take(`source ${source.name}`),
        run: (context) => this.#read(source, context),
        critical: false,
        maxRestarts: Infinity,
        stopOn: 'drain',
        readyTimeout: settings.startTimeout,
      });
    }
  }

  close(): Promise<void> {
    return this.#reading.finished();
  }

  unfinished(): Cut[] {
    // Until the drain, a source that is open is only waiting.
    return this.#app.lifecycle.draining.aborted ? this.#reading.unfinished() : [];
  }

  cut(reason: Error): void {
    this.#reading.cut(reason);
  }

  async #read(source: Source, { signal, ready }: WorkerContext): Promise<void> {
    const { status, engine } = this.#app.lifecycle.host;
    const overflowed = (): void => this.#dispatcher.overflowed(source.name);
    const item = { name: `source ${source.name}` };
    this.#reading.add(item);
    try {
      const events = await source.open({ ...this.#app, signal, overflowed });
      ready();
      for await (const event of events) {
        if (status.drained) break;
        await this.#dispatcher.dispatch(event);
        if (!status.wasReady) break;
      }
    } catch (error) {
      if (status.wasReady || isAbort(error, signal)) throw error;
      engine.fail(error, `The source ${source.name}`, 'start failed');
    } finally {
      this.#reading.delete(item);
    }
  }
}
