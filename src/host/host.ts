import type { HookSettings } from '../common/hooks.js';
import type { Token } from '../common/tokens.js';
import type { Operations } from '../extensions/operations/operations.js';
import type { SignalPolicy, Snapshot } from '../inspect/snapshot.js';
import type { Component, Core, RunningIntake } from '../lifecycle/index.js';
import type { WorkerFunction } from '../workers/runs/context.js';

/** Where `bootstrap` and the sources of `tidewell/control` agree on who hears a signal. */
export interface SignalClaims {
  /** The signals that `bootstrap` listens for. */
  readonly taken: Set<string>;
  /** Those of them that a source wants. A second SIGINT within `quiet` ms shuts down all the same. */
  readonly claims: Map<string, { readonly hear: () => void; readonly quiet: number }>;
  /** Whether the stop began with a signal that another process sent. */
  wasSignalledByOthers?: boolean;
  /** Is there once something has taken the process's signals. */
  policy?: () => SignalPolicy;
}

/** What is behind `Lifecycle`: the app, as its add-ons see it. */
export interface Host extends Core {
  readonly operations: Operations;
  readonly signals: SignalClaims;
  /** What is awaited, with the output, before the process exits. */
  readonly flushes: (() => unknown)[];
  /** Says that the providers' `@OnEvent` hooks are being served. */
  readonly claimEventHooks: () => void;
  /** Adds a worker that tracks its work for the app, and gives its intake. */
  readonly addWorker: (name: string, settings: HookSettings, run: WorkerFunction, intakeName: string) => RunningIntake;
  readonly inspect: () => Snapshot;
  /** Throws if the token leads to no single provider, with a message that begins with `complaint`. */
  readonly findProvider: (token: Token, complaint: string) => Component | Promise<Component>;
}
