import { attempt } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { TidewellError, type Failure } from '../../common/errors.js';
import type { Hook } from '../../common/hooks.js';
import type { CronSchedule, TickClaims } from '../../common/intakes.js';
import { badOption, hasMethods } from '../../common/options/checks.js';
import { matches, rulesFor, type CheckedIntakes, type CheckedRules } from '../../common/options/intake-rules.js';
import { listOf } from '../../common/text.js';
import type { Token } from '../../common/tokens.js';
import type { Probes } from '../../health/probes.js';
import type { Component, Core, Extension, RunningIntake } from '../../lifecycle/index.js';
import { LEASES, type LeaseStore } from './lease-store.js';
import { Lease } from './lease.js';
import { Outages } from './outages.js';

const DEFAULT_CATCH_UP: number = 60_000;

interface Needs extends Core {
  readonly probes: Probes;
  readonly options: () => CheckedIntakes;
  readonly isScript: boolean;
  readonly findProvider: (token: Token, complaint: string) => Component | Promise<Component>;
  readonly instanceOf: (component: Component) => unknown;
}

/**
 * Pauses intakes as the app's options ask: outside the process's role, during a dependency's outage, or without their
 * lease.
 */
export class Holds implements Extension {
  readonly name: string = 'holds';
  readonly #needs: Needs;
  readonly #rules: WeakMap<RunningIntake, CheckedRules> = new WeakMap();
  readonly #leases: Map<string, Lease> = new Map();
  #outages: Outages | undefined;
  #store: Promise<LeaseStore> | undefined;
  #hasBegun: boolean = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  intakeAdded(intake: RunningIntake): void {
    const { engine, options, isScript } = this.#needs;
    const { canBeHeld } = intake.source;
    if (isScript && (canBeHeld || 'open' in intake.source)) return intake.hold('role', 'this process runs a script');
    if (!canBeHeld) return;
    const { only } = options();
    const rules = rulesFor(options(), intake.name, intake.source.rules);
    this.#rules.set(intake, rules);
    if (only && !only.some((pattern) => matches(pattern, intake.name)))
      return intake.hold('role', 'the option intakes.only leaves it out');
    if (rules.lease !== undefined) this.#leaseNamed(rules.lease).add(intake);
    if (this.#hasBegun)
      this.#watch([intake]).catch((error: unknown) => engine.fail(error, intake.name, 'wiring mistake'));
  }

  intakeRemoved(intake: RunningIntake): void {
    const { lease } = this.#rulesOf(intake);
    this.#outages?.remove(intake);
    if (lease !== undefined) this.#leases.get(lease)?.remove(intake);
  }

  /** Runs before any consumer opens, so the holds are in place before work begins. */
  async afterStartHooks(): Promise<void> {
    this.#checkPatterns();
    this.#warnOfSplitLeases();
    this.#hasBegun = true;
    await this.#watch(this.#needs.intakes.all);
  }

  stopBegins(): void {
    this.#outages?.stop();
  }

  /**
   * Registers a cron schedule for catch-up. Returns `undefined` if the schedule has no lease, or its catch-up is off.
   */
  claimsOf(intake: RunningIntake, schedule: CronSchedule): TickClaims | undefined {
    const { lease, catchUp = DEFAULT_CATCH_UP } = this.#rulesOf(intake);
    if (lease === undefined || catchUp === 0) return undefined;
    return this.#leases.get(lease)?.crons.add(schedule, intake, catchUp);
  }

  /** Whether an outage or a lease can hold the intake. */
  mayHold(intake: RunningIntake): boolean {
    const { lease, pauseWhileDown = false } = this.#rulesOf(intake);
    return pauseWhileDown || lease !== undefined;
  }

  /** Returns the leases whose last poll failed. Readiness reports them as degraded. */
  troubles(): (Failure & { name: string })[] {
    return [...this.#leases.values()].flatMap(({ name, trouble }) =>
      trouble ? { name: `lease:${name}`, ...trouble } : [],
    );
  }

  #rulesOf(intake: RunningIntake): CheckedRules {
    return this.#rules.get(intake) ?? {};
  }

  #checkPatterns(): void {
    const { intakes, events, options } = this.#needs;
    const { only = [], rules = [] } = options();
    const names = intakes.all.map(({ name }) => name);
    // A `server:` pattern is exempt: a server may be added later, and no role turns a server off.
    const isUnused = (pattern: string): boolean =>
      !pattern.startsWith('server:') && !names.some((name) => matches(pattern, name));
    const known = names.length > 0 ? `The app has ${listOf(names, 100)}` : 'The app has none';
    for (const [pattern] of rules)
      if (isUnused(pattern)) events.warn(`${pattern} in the option intakes.rules matches no intake. ${known}`);
    const unused = only.filter(isUnused);
    if (unused.length === 0) return;
    const message = `${listOf(unused)} in the option intakes.only matches no intake. ${known}. To run no intakes, set it to 'none'.`;
    throw new TidewellError('TIDEWELL_UNKNOWN_NAME', message);
  }

  #warnOfSplitLeases(): void {
    const { intakes, events } = this.#needs;
    const turnedOff = intakes.all.filter(({ heldBy }) => heldBy.has('role'));
    for (const lease of this.#leases.keys()) {
      const names = turnedOff.filter((intake) => this.#rulesOf(intake).lease === lease).map(({ name }) => name);
      if (names.length === 0) continue;
      events.warn(
        `While this process has the lease ${lease}, no other can run ${listOf(names)}, which intakes.only leaves out here. Give each role its own lease`,
      );
    }
  }

  async #watch(intakes: readonly RunningIntake[]): Promise<void> {
    const { status } = this.#needs;
    const active = intakes.filter(({ source, heldBy }) => source.canBeHeld && !heldBy.has('role'));
    const relying = active.filter((intake) => this.#rulesOf(intake).pauseWhileDown);
    if (relying.length > 0) await this.#watchOutages(relying);
    for (const intake of active) {
      const { lease } = this.#rulesOf(intake);
      if (lease === undefined) continue;
      this.#store ??= this.#findStore(intake.name);
      const store = await this.#store;
      if (!status.goingDown) this.#leaseNamed(lease).begin(store);
    }
  }

  async #watchOutages(intakes: readonly RunningIntake[]): Promise<void> {
    this.#outages ??= new Outages(this.#needs);
    const unprobed: RunningIntake[] = [];
    for (const intake of intakes) if (!this.#outages.add(intake, await intake.source.provider)) unprobed.push(intake);
    // A pattern may match intakes that need no probe, so warn only if the intake set the rule itself or no intake has a probe.
    const named = unprobed.filter(({ source }) => source.rules?.pauseWhileDown || unprobed.length === intakes.length);
    if (named.length > 0) {
      this.#needs.events.warn(
        `${listOf(named.map(({ name }) => name))} has pauseWhileDown, but nothing that it injects has a readiness probe. ` +
          'Add a @ReadinessProbe to one of those, or set health: { discover: true }',
      );
    }
    await this.#outages.checkAdded(intakes);
  }

  async #findStore(user: string): Promise<LeaseStore> {
    const { status, findProvider, instanceOf, defer } = this.#needs;
    const component = await attempt(() => findProvider(LEASES, lacksLeases(user)));
    const store = instanceOf(component) as LeaseStore;
    if (!hasMethods(store, ['acquire', 'renew', 'release']) || !(store.ttl > 0))
      throw badOption(
        'The provider LEASES',
        store,
        'postgresLeases(pool) or redisLeases(client), from tidewell/leases',
      );
    // The release is a clean-up hook of the LEASES provider. That provider injects the store's client, so the client is
    // still open.
    const stopAll = (): void => this.#leases.forEach((lease) => lease.stop());
    const run: Hook['run'] = (_, { signal }) => {
      // When this hook times out, the store's client is closed next, so stop calling the store.
      onAbort(signal, stopAll);
      return Promise.all([...this.#leases.values()].map((lease) => lease.end()));
    };
    defer(component, {
      kind: 'shutdown',
      name: 'leases.release',
      settings: { timeout: Infinity },
      isInternal: true,
      onlyWaits: true,
      run,
    });
    onAbort(status.over, stopAll);
    return store;
  }

  #leaseNamed(name: string): Lease {
    const lease = this.#leases.get(name) ?? new Lease(this.#needs, name);
    this.#leases.set(name, lease);
    return lease;
  }
}

export function lacksLeases(user: string): string {
  return `${user} has a lease, and so needs LEASES from tidewell/leases`;
}
