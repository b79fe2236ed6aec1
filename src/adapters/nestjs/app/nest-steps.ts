import { complete } from '../../../common/async/steps.js';
import type { Failure } from '../../../common/errors.js';
import type { Hook } from '../../../common/hooks.js';
import type { Around, Proceed } from '../../../common/patch/patch.js';
import { NOBODY, timeLeft, type Core } from '../../../lifecycle/index.js';
import type { AppGraph } from '../graph/app-graph.js';
import { signalOf } from '../graph/nest-hooks.js';
import { aroundStep, closeWithHooks, dispose, givesUpCloseOnError, isContext, type NestApp } from '../internals.js';
import type { Applications } from './applications.js';
import type { Patience } from './patience.js';

interface Needs extends Core {
  readonly apps: Applications;
  readonly graph: AppGraph;
  readonly patience: Patience;
}

/** Runs Nest's `init()` as a start hook, and Nest's `close()` as the last shutdown task. */
export class NestSteps {
  /** The error from Nest's `close()`, if it failed. */
  closeFailure: Failure | undefined;
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Runs Nest's `init()`. A failure stops the app. Once the app is stopping, Nest's next init step throws. */
  async init(app: NestApp, proceed: Proceed): Promise<void> {
    const { runner, graph } = this.#needs;
    const { hooks } = graph;
    const guard: Around = async (callHooks) => {
      hooks.refuseInStop();
      await callHooks();
      hooks.refuseInStop();
    };
    const guards = [aroundStep(app, 'init', guard), aroundStep(app, 'bootstrap', guard)];
    const run = (): Promise<unknown> => hooks.during(graph.calls('up'), proceed);
    const hook: Hook = { kind: 'start', name: 'NestJS init()', settings: {}, isInternal: true, isWrapper: true, run };
    await complete(runner.runInStart(undefined, hook));
    for (const undo of guards) undo();
  }

  closeTask(): Hook {
    const { patience } = this.#needs;
    const run: Hook['run'] = (_, { reason }) => this.#close(signalOf(reason));
    return {
      kind: 'shutdown',
      name: 'NestJS close()',
      settings: { order: Infinity, timeout: Infinity },
      isInternal: true,
      isWrapper: true,
      get isUntimed() {
        return patience.isOn;
      },
      run,
    };
  }

  async #close(signal: string | undefined): Promise<void> {
    const { apps, graph } = this.#needs;
    const { main } = apps;
    if (!main) return;
    const others = apps.standalone.filter((app) => app !== main && !isContext(app));
    const undo = aroundStep(main, 'dispose', (proceed) => this.#dispose(proceed));
    try {
      for (const other of others) await this.#dispose(() => dispose(other));
      const hidesErrors = givesUpCloseOnError(main);
      await graph.hooks.during(graph.calls('down'), () => closeWithHooks(main, signal), { hidesErrors });
      this.closeFailure = graph.hooks.failure;
    } catch (error) {
      this.closeFailure = { error };
      if (!graph.hooks.threw(error)) throw error;
    } finally {
      undo();
    }
  }

  /**
   * Has Nest close its servers and clients. The step is recorded only if it times out, as when a broker is unreachable.
   */
  async #dispose(proceed: Proceed): Promise<void> {
    const { status, runner, patience } = this.#needs;
    await patience.requestsAnswered();
    const hook: Hook = {
      kind: 'shutdown',
      name: "NestJS's closing of servers and clients",
      settings: {},
      isInternal: true,
      run: () => proceed(),
    };
    const call = runner.prepare(undefined, hook, NOBODY);
    await call.run(timeLeft({ deadline: status.deadline, hasSuccessor: true }));
    const { outcome, error } = call.ending;
    patience.stepEnded();
    if (outcome === 'timeout') runner.record(undefined, hook, call.began, call.ending);
    if (outcome === 'failed') throw error;
  }
}
