import { messageOf } from '../common/errors.js';
import type { Hook } from '../common/hooks.js';
import { listOf } from '../common/text.js';
import type { Component, Core, Extension, RunningIntake } from '../lifecycle/index.js';
import type { Probes } from './probes.js';
import { findStores } from './stores/find-stores.js';
import { createLookAt } from './stores/kinds.js';
import { StoreProbe } from './stores/store-probe.js';

interface Needs extends Core {
  readonly probes: Probes;
  readonly instanceOf: (component: Component) => unknown;
  /** The option `health.discover`. */
  readonly discover: () => boolean | 'critical' | undefined;
  readonly isTest: boolean;
  /** Returns a note for the log about health checks that the app has but readiness does not run. */
  readonly otherChecks: (() => string | undefined) | undefined;
}

/** Implements `health.discover`: adds readiness probes for the database clients and intakes that it finds. */
export class Discovery implements Extension {
  readonly name: string = 'discovery';
  readonly #needs: Needs;
  #isOn: boolean = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Searches for stores after the start hooks, because many clients are created in those hooks. */
  afterStartHooks(): void {
    const { discover, isTest, otherChecks } = this.#needs;
    if (discover()) this.#begin({ areStoresCritical: discover() === 'critical' });
    if (!isTest && discover() !== false) this.#tellIfUnchecked(otherChecks?.());
  }

  #begin({ areStoresCritical: critical }: { areStoresCritical: boolean }): void {
    const { providers, intakes, instanceOf, status, events } = this.#needs;
    this.#isOn = true;
    const lookAt = createLookAt(status.over);
    for (const { name, component, client } of findStores(providers.all, instanceOf)) {
      try {
        const probe = new StoreProbe(() => lookAt(client) ?? [], status.draining);
        this.#add(
          { kind: 'readiness', name, settings: { critical }, isOfStore: true, run: () => probe.check() },
          component,
        );
      } catch (error) {
        events.warn(
          `${name} is not as Tidewell expects, so it is not probed: ${messageOf(error)}. Give its provider a @ReadinessProbe`,
        );
      }
    }
    for (const intake of intakes.all) this.intakeAdded(intake);
  }

  /**
   * Adds the intake's own probe. The probe passes while the intake is not open, since a paused consumer is not a
   * failure.
   */
  intakeAdded(intake: RunningIntake): void {
    const { name, source } = intake;
    if (!this.#isOn || !source.probe) return;
    const run = (): unknown => intake.state !== 'open' || source.probe?.();
    this.#add({ kind: 'readiness', name, settings: { critical: false }, isOfIntake: true, run }, undefined);
  }

  /**
   * Logs a notice if the app serves readiness but has no readiness probe. `note` describes checks that the app has
   * elsewhere.
   */
  #tellIfUnchecked(note: string | undefined): void {
    const { probes, providers, intakes, events, instanceOf } = this.#needs;
    if (!probes.isServed || !events.heard) return;
    if (probes.ofReadiness.length > 0) return;
    const found = [...findStores(providers.all, instanceOf), ...intakes.all.filter(({ source }) => source.probe)];
    const advice =
      found.length > 0
        ? `health: { discover: true } would probe ${listOf(found.map(({ name }) => name))}`
        : 'To check something, add a @ReadinessProbe';
    events.emit({
      type: 'notice',
      message: `Readiness checks nothing but the app's own state. ${[advice, note].filter(Boolean).join('. ')}`,
    });
  }

  #add(hook: Hook, component: Component | undefined): void {
    const { probes } = this.#needs;
    if (!probes.has(hook)) probes.add(hook, component);
  }
}
