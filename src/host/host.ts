import type { HookSettings } from '../common/hooks.js';
import type { Token } from '../common/tokens.js';
import type { Operations } from '../extensions/operations/operations.js';
import type { SignalPolicy, Snapshot } from '../inspect/snapshot.js';
import type { Component, Core, RunningIntake } from '../lifecycle/index.js';
import type { WorkerFunction } from '../workers/runs/context.js';

/** State shared by `bootstrap` and the signal sources of `tidewell/control`, which decides who handles each signal. */
export interface SignalClaims {
  /** The signals that `bootstrap` listens for. */
  readonly taken: Set<string>;
  /** The signals in `taken` that a source handles instead. A second SIGINT within `quiet` ms still stops the app. */
  readonly claims: Map<string, { readonly hear: () => void; readonly quiet: number }>;
  /** Whether the stop began with a signal that another process sent. */
  wasSignalledByOthers?: boolean;
  /** Returns what each signal currently does. It is set once the app listens for signals. */
  policy?: () => SignalPolicy;
}

/** The internals behind `Lifecycle`: the core, plus the parts that add-ons such as `tidewell/otel` need. */
export interface Host extends Core {
  readonly operations: Operations;
  readonly signals: SignalClaims;
  /** Functions that flush buffered data, such as telemetry. They are called and awaited before the process exits. */
  readonly flushes: (() => unknown)[];
  /** Records that a router delivers events to the providers' `@OnEvent` hooks. */
  readonly claimEventHooks: () => void;
  /** Adds a worker whose runs count as the app's work, and returns the worker's intake. */
  readonly addWorker: (name: string, settings: HookSettings, run: WorkerFunction, intakeName: string) => RunningIntake;
  readonly inspect: () => Snapshot;
  /**
   * Finds the provider of a token. Unless there is exactly one, throws an error whose message begins with `complaint`.
   */
  readonly findProvider: (token: Token, complaint: string) => Component | Promise<Component>;
}
