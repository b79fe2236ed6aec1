import type { IncomingMessage, ServerResponse } from 'node:http';
import { messageOf, TidewellError } from '../common/errors.js';
import type { ProbeKind } from '../common/events.js';
import { isProbe, type Hook } from '../common/hooks.js';
import { masked } from '../common/secrets.js';
import type { Suspension } from '../extensions/operations/operations.js';
import type { Stalls } from '../extensions/stalls/stalls.js';
import type { Component, Events, Extension, Status } from '../lifecycle/index.js';
import { routesOf, type Question, type Routes } from './paths.js';
import { Probe, type ProbeNeeds } from './probe.js';
import { Replies } from './replies.js';
import { reportOf, type Assessment, type Finding, type HealthReport, type HealthStatus } from './report.js';

export type RouteHandler = (request: IncomingMessage, response: ServerResponse) => unknown;

interface Needs extends ProbeNeeds {
  readonly status: Status;
  readonly stalls: Stalls;
  readonly suspension: Suspension;
  /** Returns the failing workers, intakes and leases. They have no probe, but make readiness `degraded`. */
  readonly troubles: () => { readonly name: string; readonly error: unknown }[];
}

/** The app's probes, and the answers to the health routes. */
export class Probes implements Extension {
  readonly name: string = 'probes';
  routes: Routes = routesOf();
  /** The handlers from `health.addRoute()`, by path. Only the probe port serves them. */
  readonly extraRoutes: Map<string, RouteHandler> = new Map();
  /** Whether anything answers the health routes. */
  isServed: boolean = false;
  /** The names of the critical checks that were down at the last liveness check. It is empty if liveness passed. */
  failedLiveness: readonly string[] = [];
  /** The app's events, for code that pushes health changes to its clients. */
  readonly events: Pick<Events, 'on'>;
  readonly closing: AbortSignal;
  readonly replies: Readonly<Record<Question, Replies>> = {
    readiness: new Replies(() => this.#assess('readiness')),
    liveness: new Replies(() => this.#assess('liveness')),
    startup: new Replies(() => this.#assess('startup')),
  };
  readonly #needs: Needs;
  readonly #byName: Record<ProbeKind, Map<string, Probe>> = { readiness: new Map(), liveness: new Map() };
  readonly #ofDependencies: Set<Probe> = new Set();

  constructor(needs: Needs) {
    this.#needs = needs;
    this.events = needs.events;
    this.closing = needs.status.closing;
  }

  providerConstructed(component: Component): void {
    for (const hook of component.hooks) if (isProbe(hook)) this.add(hook, component);
  }

  stopBegins(): void {
    for (const probe of this.all) probe.cancel();
  }

  get all(): Probe[] {
    return [...this.#of('readiness'), ...this.#of('liveness')];
  }

  get ofReadiness(): Probe[] {
    return this.#of('readiness');
  }

  /** The readiness probes that an intake may rely on: all except the intakes' own. */
  get ofDependencies(): Probe[] {
    return [...this.#ofDependencies];
  }

  has({ kind, name }: Hook): boolean {
    return this.#byName[kind as ProbeKind].has(name);
  }

  /** Adds a probe, and returns a function that removes it. Throws if the name is taken. */
  add(hook: Hook, component: Component | undefined): () => void {
    const { kind, name } = hook;
    const probes = this.#byName[kind as ProbeKind];
    if (probes.has(name)) {
      throw new TidewellError('TIDEWELL_DUPLICATE_NAME', `There is already a ${kind} probe named ${name}. Rename one.`);
    }
    const probe = new Probe(this.#needs, hook, component);
    probes.set(name, probe);
    if (kind === 'readiness' && !hook.isOfIntake) this.#ofDependencies.add(probe);
    return () => {
      this.#ofDependencies.delete(probe);
      if (probes.get(name) === probe) probes.delete(name);
    };
  }

  async answer(question: Question): Promise<HealthReport> {
    return reportOf(await this.#assess(question));
  }

  /** Runs the readiness or liveness probes, unless the app's state alone decides the answer. */
  async #assess(question: Question): Promise<Assessment> {
    const known = this.#withoutProbes(question);
    if (known) return known;
    const probes = question === 'readiness' ? this.#of('readiness') : this.#of('liveness').filter(this.#hasStarted);
    const runs = probes.map((probe) => probe.check());
    for (const run of runs) await run;
    // The drain may have begun while the probes ran.
    const assessment = this.#withoutProbes(question) ?? this.#findingsOf(probes, question);
    if (question === 'liveness' && typeof assessment !== 'string')
      this.failedLiveness = assessment
        .filter(({ critical, entry }) => critical && entry.status === 'down')
        .map(({ name }) => name);
    return assessment;
  }

  /** Returns the status if the app's state alone decides it, or `undefined` if the probes must run. */
  #withoutProbes(question: Question): HealthStatus | undefined {
    const { status, suspension } = this.#needs;
    const { goingDown, wasReady } = status;
    if (question === 'liveness') return goingDown ? 'ok' : undefined;
    if (question === 'startup' && wasReady) return 'ok';
    if (goingDown) return 'shutting_down';
    if (!wasReady) return 'starting';
    return suspension.isSuspended ? 'suspended' : undefined;
  }

  readonly #hasStarted = ({ component }: Probe): boolean =>
    component ? component.state === 'started' : this.#needs.status.wasReady;

  #findingsOf(probes: readonly Probe[], question: Question): Finding[] {
    const findings = probes.map(({ last }) => last as Finding);
    return [...findings, ...this.otherFindings(question)];
  }

  /**
   * Returns the failures that come from no probe: failing workers, intakes and leases for readiness, and stalled work
   * for liveness.
   */
  otherFindings(question: Question): Finding[] {
    if (question === 'readiness') return this.#troubles();
    return question === 'liveness' ? this.#stalled() : [];
  }

  #stalled(): Finding[] {
    const { stalls } = this.#needs;
    return stalls
      .failing()
      .map(({ name }) => ({ name: masked(name), critical: true, entry: { status: 'down', stalled: true } }));
  }

  #troubles(): Finding[] {
    const { troubles, exposesErrors } = this.#needs;
    return troubles().map(({ name, error }) => ({
      name: masked(name),
      critical: false,
      entry: { status: 'down', ...(exposesErrors() && { message: masked(messageOf(error)) }) },
    }));
  }

  #of(kind: ProbeKind): Probe[] {
    return [...this.#byName[kind].values()];
  }
}
