import { onAbort } from '../common/async.js';
import { TidewellError } from '../common/errors.js';
import { HOOK_OPTIONS, type Hook, type HookContext, type ProbeOptions } from '../common/hooks.js';
import { callable, readOptions, text } from '../common/options.js';
import type { Component } from '../lifecycle/component.js';
import type { Runner } from '../lifecycle/runner.js';
import type { Status } from '../lifecycle/status.js';
import type { Question, Routes } from './paths.js';
import { Probe } from './probe.js';
import { bare, summarise, type Finding, type HealthReport } from './report.js';

type Kind = 'readiness' | 'liveness';

/** Answers for the app's probes. Inject it anywhere, and mount it with `healthRoutes` or `mountHealth`. */
export class Health {
  /** @internal */
  readonly routes: Routes;
  /** @internal */
  readonly probes: Record<Kind, Probe[]> = { readiness: [], liveness: [] };
  /**
   * What degrades readiness without being a probe.
   *
   * @internal
   */
  troubles: () => Finding[] = () => [];
  /** @internal */
  readonly status: Status;
  readonly #runner: Runner;
  readonly #exposeErrors: boolean;
  readonly #names: Set<string> = new Set();

  /** @internal */
  constructor(runner: Runner, routes: Routes, exposeErrors: boolean) {
    this.#runner = runner;
    this.status = runner.status;
    this.routes = routes;
    this.#exposeErrors = exposeErrors;
    onAbort(runner.status.draining, () =>
      [...this.probes.readiness, ...this.probes.liveness].forEach((probe) => probe.cancel()),
    );
  }

  /** The body of `/readyz`. It never rejects. */
  async readiness(): Promise<HealthReport> {
    const findings = this.#unready() ? [] : await Promise.all(this.probes.readiness.map(check));
    // The drain may have begun while the probes ran.
    return this.#unready() ?? summarise(findings.concat(this.troubles()));
  }

  /** The body of `/healthz`. It passes during the start, for providers that have not started, and throughout a stop. */
  async liveness(): Promise<HealthReport> {
    const { status } = this;
    const started = ({ component }: Probe): boolean => (component ? component.state === 'started' : status.wasReady);
    const findings = status.goingDown ? [] : await Promise.all(this.probes.liveness.filter(started).map(check));
    return summarise(status.goingDown ? [] : findings);
  }

  /** Adds a readiness probe, and returns the way to remove it. */
  addReadiness(
    name: string,
    probe: (context: HookContext) => unknown,
    options?: Omit<ProbeOptions, 'name'>,
  ): () => void {
    return this.#addFunction('readiness', 'health.addReadiness()', name, probe, options);
  }

  /** Adds a liveness probe, which runs once the app does, and returns the way to remove it. */
  addLiveness(
    name: string,
    probe: (context: HookContext) => unknown,
    options?: Omit<ProbeOptions, 'name'>,
  ): () => void {
    return this.#addFunction('liveness', 'health.addLiveness()', name, probe, options);
  }

  /** @internal */
  answer(question: Question): Promise<HealthReport> {
    if (question !== 'startup') return this[question]();
    const { wasReady, goingDown } = this.status;
    return Promise.resolve(bare(wasReady ? 'ok' : goingDown ? 'shutting_down' : 'starting'));
  }

  /** @internal */
  add(hook: Hook, component: Component | undefined): () => void {
    const kind = hook.kind as Kind;
    const key = `${kind} ${hook.name}`;
    if (this.#names.has(key)) {
      throw new TidewellError(
        'TIDEWELL_DUPLICATE_NAME',
        `There is already a ${kind} probe named ${hook.name}. Rename one.`,
      );
    }
    const probe = new Probe(hook, component, this.#runner, this.#exposeErrors);
    this.#names.add(key);
    this.probes[kind].push(probe);
    return () => {
      if (this.probes[kind].includes(probe)) this.#names.delete(key);
      this.probes[kind] = this.probes[kind].filter((other) => other !== probe);
    };
  }

  #addFunction(kind: Kind, place: string, name: unknown, probe: unknown, options: unknown): () => void {
    const run = callable(probe, `The probe given to ${place}`);
    const settings = readOptions(options, HOOK_OPTIONS[kind], place);
    return this.add(
      { kind, name: text(name, `The name given to ${place}`), settings, run: (_, context) => run(context) },
      undefined,
    );
  }

  #unready(): HealthReport | undefined {
    const { goingDown, wasReady, suspended } = this.status;
    if (goingDown) return bare('shutting_down');
    if (!wasReady) return bare('starting');
    return suspended ? bare('suspended') : undefined;
  }
}

function check(probe: Probe): Promise<Finding> {
  return probe.check();
}
