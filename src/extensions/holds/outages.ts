import { LIMITS } from '../../common/limits.js';
import { listOf } from '../../common/text.js';
import type { Probe } from '../../health/probe.js';
import type { Probes } from '../../health/probes.js';
import { reachable, USES, type Component, type Core, type RunningIntake } from '../../lifecycle/index.js';

/**
 * How many probe runs in a row must pass before an intake resumes. The number doubles, up to `MOST_GOOD_RUNS`, if an
 * outage begins within `SOON` ms of the last resume.
 */
const GOOD_RUNS: number = 3;
const MOST_GOOD_RUNS: number = 24;
const SOON: number = 30_000;

interface Reliance {
  readonly provider: Component | undefined;
  /** The direct and indirect dependencies of the intake's provider. An intake without a provider relies on every probe. */
  readonly needs: ReadonlySet<Component | undefined> | undefined;
  goodRuns: number;
  goodRunsWanted: number;
  resumedAt: number;
}

interface Needs extends Core {
  readonly probes: Probes;
}

/** Pauses an intake while the readiness probe of one of its dependencies is down. */
export class Outages {
  readonly #needs: Needs;
  readonly #reliances: Map<RunningIntake, Reliance> = new Map();
  readonly #held: Set<RunningIntake> = new Set();
  #timer: NodeJS.Timeout | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  /** Registers an intake, and returns whether any of its dependencies has a probe. */
  add(intake: RunningIntake, provider: Component | undefined): boolean {
    const needs = provider && reachable(USES(provider), USES);
    this.#reliances.set(intake, { provider, needs, goodRuns: 0, goodRunsWanted: GOOD_RUNS, resumedAt: -Infinity });
    intake.guards.push({ afterFailure: () => this.#checkNow(intake) });
    return this.#probesOf(intake).length > 0;
  }

  remove(intake: RunningIntake): void {
    this.#reliances.delete(intake);
    this.#held.delete(intake);
  }

  /** Runs the probes that new intakes rely on, and begins to poll. */
  async checkAdded(intakes: readonly RunningIntake[]): Promise<void> {
    await this.#runProbesOf(intakes);
    if (this.#needs.status.goingDown) return;
    for (const intake of intakes) this.#holdIfDown(intake);
    this.#pollLater();
  }

  async #poll(): Promise<void> {
    const { status } = this.#needs;
    const intakes = [...this.#reliances.keys()];
    this.#timer = undefined;
    await this.#runProbesOf(intakes);
    if (status.goingDown || this.#reliances.size === 0) return;
    for (const intake of intakes) if (!this.#holdIfDown(intake)) this.#countGoodRun(intake);
    this.#pollLater();
  }

  async #runProbesOf(intakes: readonly RunningIntake[]): Promise<void> {
    if (this.#needs.status.goingDown) return;
    const probes = new Set(intakes.flatMap((intake) => this.#probesOf(intake)));
    await Promise.all([...probes].map(async (probe) => probe.check()));
  }

  /**
   * Schedules the next poll. While an intake is paused, the timer keeps the process alive, as the consumer may have
   * closed its last connection.
   */
  #pollLater(): void {
    this.#timer ??= setTimeout(() => void this.#poll(), LIMITS.outagePoll);
    if (this.#held.size > 0) this.#timer.ref();
    else this.#timer.unref();
  }

  #restartPolling(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#pollLater();
  }

  async #checkNow(intake: RunningIntake): Promise<void> {
    const { status } = this.#needs;
    if (status.goingDown || intake.heldBy.has('outage')) return;
    await Promise.all(this.#probesOf(intake).map((probe) => probe.checkAnew()));
    if (status.goingDown) return;
    for (const other of this.#reliances.keys()) this.#holdIfDown(other);
    if (intake.heldBy.has('outage')) this.#restartPolling();
  }

  #holdIfDown(intake: RunningIntake): boolean {
    const reliance = this.#reliances.get(intake);
    const down = this.#probesOf(intake).filter(({ last }) => last?.entry.status === 'down');
    if (!reliance || down.length === 0) return false;
    reliance.goodRuns = 0;
    if (intake.heldBy.has('outage')) return true;
    const flaps = performance.now() - reliance.resumedAt < SOON;
    reliance.goodRunsWanted = flaps ? Math.min(2 * reliance.goodRunsWanted, MOST_GOOD_RUNS) : GOOD_RUNS;
    this.#held.add(intake);
    intake.hold('outage', `${listOf(down.map(({ hook }) => hook.name))} is down`);
    return true;
  }

  #countGoodRun(intake: RunningIntake): void {
    const reliance = this.#reliances.get(intake);
    if (!reliance || !intake.heldBy.has('outage')) return;
    reliance.goodRuns++;
    if (reliance.goodRuns < reliance.goodRunsWanted) return;
    reliance.resumedAt = performance.now();
    this.#held.delete(intake);
    intake.release('outage', 'what it needs is up again');
  }

  #probesOf(intake: RunningIntake): Probe[] {
    const { probes } = this.#needs;
    const reliance = this.#reliances.get(intake);
    return reliance ? probes.ofDependencies.filter((probe) => reliesOn(reliance, probe)) : [];
  }
}

/**
 * Whether a failure of the probe pauses the intake. A probe that the intake's own provider declares does not: it may
 * check the paused consumer, and so would never recover.
 */
function reliesOn({ provider, needs }: Reliance, { hook, component }: Probe): boolean {
  if (hook.isOfStore && component === provider) return true;
  return needs?.has(component) ?? true;
}
