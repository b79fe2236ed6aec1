import type { Pending } from '../common/async/steps.js';
import type { Cut } from '../common/events.js';
import type { Component } from './graph/component.js';
import type { ExtraStep } from './graph/extra-steps.js';
import type { RunningIntake } from './work/intake.js';

/**
 * A feature's part in the start and the stop. The methods stand in the order in which the core calls them, and all are
 * optional. At each step, the extensions are called in the order in which they were added.
 */
export interface Extension {
  /** The name under which the extension's errors are logged. */
  readonly name: string;

  // The start. An error in any of these fails it. A promise is awaited, under `startTimeout`.
  beforeConstruction?(): unknown;
  /** A provider has its instance and its hooks. The extension may add hooks to it. */
  providerConstructed?(component: Component): void;
  /** May add edges to the graph, and return steps to run among the start hooks. */
  beforeStartHooks?(): readonly ExtraStep[] | void;
  /** A provider that has hooks of any kind has started. Its dependents wait for the result, which must not reject. */
  providerStarted?(component: Component): Pending;
  afterStartHooks?(): unknown;
  /** Work may begin. All extensions and intakes open at the same time, because one may wait for another. */
  open?(): unknown;

  // At any time.
  /** An intake has been listed, and has not opened yet. */
  intakeAdded?(intake: RunningIntake): void;
  intakeRemoved?(intake: RunningIntake): void;
  /** An intake has begun a piece of work. */
  workBegan?(): void;

  // The stop. Only `afterDrain` and `afterStop` may throw or reject.
  /** The stop has just begun, and the app does not count as ready. */
  stopBegins?(): void;
  /** The drain delay is over. A promise is awaited, under the drain's limit. */
  beforeListenersClose?(): unknown;
  listenersClose?(): void;
  /** The drain is out of time, and is about to cut. Work with a later `deadline`, and an intake that `outlastsDrain`, go on. */
  beforeCut?(): void;
  /** Returns advice for the error about the work that is cut. The advice ends by suggesting to raise `option`. */
  adviseOnCut?(cut: readonly Cut[], option: string): string | undefined;
  /** The running work has ended or been cut. A promise is awaited, and must resolve by `status.drainDeadline`. */
  afterDrain?(): unknown;
  /** May add edges to the graph, and return steps to run among the shutdown hooks. */
  beforeShutdownHooks?(): readonly ExtraStep[] | void;
  /** The last hook has ended, and the report is not made yet. A promise is awaited. */
  afterStop?(): unknown;
}

type Step = Exclude<keyof Extension, 'name'>;
type With<Name extends Step> = Extension & Required<Pick<Extension, Name>>;

/** The extensions of one app. */
export class Extensions {
  readonly #all: Extension[] = [];
  /** Caches the result of {@link with}, because some steps run for every provider or piece of work. */
  #byStep: Partial<Record<Step, Extension[]>> = {};

  /** An extension may be added at any time, as when its feature is first used. It misses the steps that have passed. */
  add(...extensions: Extension[]): void {
    this.#all.push(...extensions);
    this.#byStep = {};
  }

  /** The extensions that take part in a step. */
  with<Name extends Step>(step: Name): readonly With<Name>[] {
    this.#byStep[step] ??= this.#all.filter((extension) => extension[step] !== undefined);
    return this.#byStep[step] as With<Name>[];
  }
}
