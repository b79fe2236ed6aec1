import { types } from 'node:util';
import { attempt, noop } from '../../../common/async/promises.js';
import { onAbort } from '../../../common/async/signals.js';
import { hasCode, messageOf, type Failure } from '../../../common/errors.js';
import { patch, type Proceed, type Undo } from '../../../common/patch/patch.js';
import type { Core } from '../../../lifecycle/index.js';
import type { Integration, IntegrationApp } from '../integration.js';

type Around = Parameters<IntegrationApp['patch']>[2];

/**
 * Protects the app from a faulty integration. The first error undoes the integration's patches, and the package then
 * runs as in plain Nest.
 */
export class Guard {
  /** Whether the integration's patches and intake callbacks are still in effect. */
  isActive: boolean = true;
  hasFailed: boolean = false;
  readonly #needs: Core;
  readonly #integration: Integration;
  /**
   * Undoes the patches made during `connect`. Later patches may be on short-lived objects, so they are not kept here,
   * and only stop acting when `isActive` is false.
   */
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

  /** Calls a callback of the integration. Never rejects: an error disables the integration instead. */
  async call(step: () => unknown): Promise<void> {
    try {
      if (this.isActive) await step();
    } catch (error) {
      this.#fail(error);
    }
  }

  /**
   * Calls a patch. An error from the original method is rethrown, and does not count as a failure of the integration.
   */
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
    // A rejection is not the integration's fault if the original method has been called, because it may come from that
    // method, or if an intake has refused the work.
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
      `${name} is not as Tidewell expects: ${messageOf(error).replace(/\.$/, '')}. The package runs as in plain NestJS, and its work is not drained. ` +
        `The integration supports versions ${versions}. To silence this, add '${name}' to the option disable`,
    );
    if (!status.goingDown) for (const undo of this.#onFailure) attempt(undo).catch(noop);
  }

  #undoPatches(): void {
    this.isActive = false;
    for (const undo of this.#patches.splice(0).reverse()) undo();
  }
}
