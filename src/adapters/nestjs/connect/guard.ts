import { types } from 'node:util';
import { attempt, noop } from '../../../common/async/promises.js';
import { onAbort } from '../../../common/async/signals.js';
import { hasCode, messageOf, type Failure } from '../../../common/errors.js';
import { patch, type Proceed, type Undo } from '../../../common/patch/patch.js';
import type { Core } from '../../../lifecycle/index.js';
import type { Integration, IntegrationApp } from '../integration.js';

type Around = Parameters<IntegrationApp['patch']>[2];

/** Keeps one integration's mistakes from the app: the first undoes its patches, and leaves its package to itself. */
export class Guard {
  /** Whether its patches and its intakes' steps still act. */
  isActive: boolean = true;
  hasFailed: boolean = false;
  readonly #needs: Core;
  readonly #integration: Integration;
  /** Those that `connect` has made. A later one is on what may be short-lived, and only goes idle. */
  readonly #patches: Undo[] = [];
  readonly #onFailure: (() => unknown)[] = [];
  #isConnecting: boolean = true;

  constructor(needs: Core, integration: Integration) {
    this.#needs = needs;
    this.#integration = integration;
    onAbort(needs.status.over, () => this.#undoPatches());
  }

  connected(): void {
    this.#isConnecting = false;
  }

  onFailure(undo: () => unknown): void {
    this.#onFailure.push(undo);
  }

  patch(target: unknown, method: string, around: Around): void {
    const isAsync = types.isAsyncFunction(around);
    const undo = patch(target, method, (proceed, args) =>
      this.isActive ? this.#callAround(around, isAsync, proceed, args) : proceed(),
    );
    if (this.#isConnecting) this.#patches.push(undo);
  }

  /** Calls a step of the integration. It never rejects. */
  async call(step: () => unknown): Promise<void> {
    try {
      if (this.isActive) await step();
    } catch (error) {
      this.#fail(error);
    }
  }

  /** What the patched method throws is the package's own affair. */
  #callAround(around: Around, isAsync: boolean, proceed: Proceed, given: unknown[]): unknown {
    let outcome: { value: unknown } | Failure | undefined;
    const watched: Proceed = (args) => {
      try {
        outcome = { value: proceed(args) };
        return outcome.value;
      } catch (error) {
        outcome = { error };
        throw error;
      }
    };
    const recover = (error: unknown): unknown => {
      if (outcome && 'error' in outcome) throw outcome.error;
      this.#fail(error);
      return outcome ? outcome.value : proceed();
    };
    // Once it has proceeded, a rejection may be the method's. Before that, an intake may have refused the work.
    const recoverLater = (error: unknown): unknown => {
      if (outcome || hasCode(error, 'TIDEWELL_WRONG_STATE')) throw error;
      return recover(error);
    };
    try {
      const result = around(watched, given);
      return isAsync ? (result as Promise<unknown>).catch(recoverLater) : result;
    } catch (error) {
      return recover(error);
    }
  }

  #fail(error: unknown): void {
    const { status, events } = this.#needs;
    const { name, versions } = this.#integration;
    if (!this.isActive) return;
    this.hasFailed = true;
    this.#undoPatches();
    events.warn(
      `${name} is not as Tidewell expects: ${messageOf(error).replace(/\.$/, '')}. It runs as in NestJS alone, and its work is not drained. ` +
        `The integration is for the versions ${versions}. To silence this, add '${name}' to the option disable`,
    );
    if (!status.goingDown) for (const undo of this.#onFailure) attempt(undo).catch(noop);
  }

  #undoPatches(): void {
    this.isActive = false;
    for (const undo of this.#patches.splice(0).reverse()) undo();
  }
}
