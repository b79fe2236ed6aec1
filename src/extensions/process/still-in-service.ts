import { until } from '../../common/async/waits.js';
import type { NamedWork } from '../../common/intakes.js';
import type { Probes } from '../../health/probes.js';
import type { Core, Extension } from '../../lifecycle/index.js';

/** The listeners stay open for at most this share of the drain. */
const SHARE_OF_DRAIN: number = 0.5;

/**
 * A pod that stops after a crash or failed liveness is not being deleted, so its Service goes on sending it requests.
 * This keeps the listeners open while the stop would be waiting for older work anyway.
 */
export class StillInService implements Extension {
  readonly name: string = 'Kubernetes';
  readonly #core: Core;
  readonly #probes: Probes;

  constructor(core: Core, probes: Probes) {
    this.#core = core;
    this.#probes = probes;
  }

  stopBegins(): void {
    const { settings, status, events, intakes, work } = this.#core;
    const isInService = status.failure !== undefined || this.#probes.failedLiveness.length > 0;
    if (!isInService || !status.wasReady || !intakes.isListening || !this.#hasOlderWork()) return;
    const delay = settings.drainDelay(String(status.reason));
    const drain = settings.drainTimeout(status.reason, status.deadline - status.stopBegan - delay);
    const deadline = status.stopBegan + delay + drain * SHARE_OF_DRAIN;
    events.emit({
      type: 'notice',
      message: 'The pod is still in its Service, so the listeners stay open while work from before the stop is running',
    });
    void work
      .add('work from before the stop', 'delay')
      .during(() => until(() => status.terminated || !this.#hasOlderWork(), deadline));
  }

  /**
   * Whether any request or job from before the stop is still running. Streams are left out, because they may never end.
   */
  #hasOlderWork(): boolean {
    const { status, intakes, work } = this.#core;
    const requests = intakes.all.flatMap(({ source }) => source.unanswered?.() ?? []);
    const others = work
      .ownedBy('app')
      .pieces()
      .filter(({ isOpenEnded, isExpendable }) => !isOpenEnded && !isExpendable);
    return [...requests, ...others].some(({ since }: NamedWork) => since <= status.stopBegan);
  }
}
