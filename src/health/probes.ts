import { onAbort } from '../common/async.js';
import { messageOf, TidewellError } from '../common/errors.js';
import type { Hook } from '../common/hooks.js';
import type { Component } from '../lifecycle/graph/component.js';
import type { Events } from '../lifecycle/state/events.js';
import type { Status } from '../lifecycle/state/status.js';
import type { Question, Routes } from './paths.js';
import { Probe, type ProbeNeeds } from './probe.js';
import { bare, summarise, type Finding, type HealthReport } from './report.js';

export type ProbeKind = 'readiness' | 'liveness';

interface Needs extends ProbeNeeds {
  readonly status: Status;
  readonly routes: Routes;
  /** What degrades readiness without being a probe. */
  readonly troubles: () => { readonly name: string; readonly error: unknown }[];
}

/** The app's probes, and the answers to the health routes. */
export class Probes {
  readonly routes: Routes;
  /** For what keeps a client up to date with the answers. */
  readonly events: Pick<Events, 'on'>;
  readonly #needs: Needs;
  readonly #byName: Record<ProbeKind, Map<string, Probe>> = { readiness: new Map(), liveness: new Map() };

  constructor(needs: Needs) {
    this.#needs = needs;
    this.routes = needs.routes;
    this.events = needs.events;
    onAbort(needs.status.draining, () => this.all.forEach((probe) => probe.cancel()));
  }

  get all(): Probe[] {
    return [...this.#of('readiness'), ...this.#of('liveness')];
  }

  /** Adds a probe, and returns the way to remove it. */
  add(hook: Hook, component: Component | undefined): () => void {
    const { kind, name } = hook;
    const probes = this.#byName[kind as ProbeKind];
    if (probes.has(name)) {
      throw new TidewellError('TIDEWELL_DUPLICATE_NAME', `There is already a ${kind} probe named ${name}. Rename one.`);
    }
    const probe = new Probe(this.#needs, hook, component);
    probes.set(name, probe);
    return () => {
      if (probes.get(name) === probe) probes.delete(name);
    };
  }

  answer(question: Question): Promise<HealthReport> {
    if (question === 'readiness') return this.#readiness();
    return question === 'liveness' ? this.#liveness() : Promise.resolve(this.#startup());
  }

  async #readiness(): Promise<HealthReport> {
    const findings = this.#unready() ? [] : await Promise.all(this.#of('readiness').map(check));
    // The drain may have begun while the probes ran.
    return this.#unready() ?? summarise(findings.concat(this.#troubles()));
  }

  async #liveness(): Promise<HealthReport> {
    const { status } = this.#needs;
    const started = ({ component }: Probe): boolean => (component ? component.state === 'started' : status.wasReady);
    const findings = status.goingDown ? [] : await Promise.all(this.#of('liveness').filter(started).map(check));
    return summarise(status.goingDown ? [] : findings);
  }

  #startup(): HealthReport {
    const { wasReady, goingDown } = this.#needs.status;
    if (wasReady) return bare('ok');
    return bare(goingDown ? 'shutting_down' : 'starting');
  }

  #unready(): HealthReport | undefined {
    const { goingDown, wasReady, suspended } = this.#needs.status;
    if (goingDown) return bare('shutting_down');
    if (!wasReady) return bare('starting');
    return suspended ? bare('suspended') : undefined;
  }

  #troubles(): Finding[] {
    const { troubles, exposeErrors } = this.#needs;
    return troubles().map(({ name, error }) => ({
      name,
      critical: false,
      entry: { status: 'down', ...(exposeErrors && { message: messageOf(error) }) },
    }));
  }

  #of(kind: ProbeKind): Probe[] {
    return [...this.#byName[kind].values()];
  }
}

function check(probe: Probe): Promise<Finding> {
  return probe.check();
}
