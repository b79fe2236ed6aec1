import { constants } from 'node:os';
import type { Undo } from '../../../common/patch/patch.js';
import { listOf } from '../../../common/text.js';

/** Marks Tidewell's listeners. The symbol is global, so that one app recognises the listeners of another. */
const OURS: unique symbol = Symbol.for('tidewell.signalListener');

const PROCESS: NodeJS.EventEmitter = process;

/** Prepends a Tidewell listener to the process, and returns a function that removes it. */
export function listenFor(event: string, listener: (...args: unknown[]) => void): Undo {
  // Run first, so that the stop's reason is the signal even if the app's own listener also calls stop().
  PROCESS.prependListener(event, Object.assign(listener, { [OURS]: true }));
  return () => PROCESS.off(event, listener);
}

/** The listeners of other code that may act on a signal, or on another event of the process. */
export function otherListeners(event: string): object[] {
  return PROCESS.listeners(event).filter(isOfOthers);
}

export function isOfOthers(listener: object): boolean {
  return !(OURS in listener) && !isExitHook(listener);
}

/**
 * Whether the listener belongs to an exit hook such as signal-exit, which only cleans up and re-raises the signal. Such
 * hooks are recognised by also listening for SIGXCPU.
 */
function isExitHook(listener: unknown): boolean {
  return process.listeners('SIGXCPU').some((other) => String(other) === String(listener));
}

/** Records the file and line that added each signal listener, so that the warning can point to the code. */
export class ListenerPlaces {
  readonly #places: WeakMap<object, string> = new WeakMap();

  constructor() {
    process.on('newListener', this.#note);
  }

  /** The warning about the other listeners on these signals, if there are any. */
  warning(signals: Iterable<NodeJS.Signals>): string | undefined {
    const shared = [...signals].filter((signal) => otherListeners(signal).length > 0);
    if (shared.length === 0) return undefined;
    const names = new Set(shared.flatMap(otherListeners).map((listener) => this.#describe(listener)));
    const isTelemetry = [...process.execArgv, process.env.NODE_OPTIONS]
      .join()
      .includes('auto-instrumentations-node/register');
    const advice = isTelemetry
      ? " OpenTelemetry's zero-code set-up does so, and loses the spans of the drain. See 'Zero-code OpenTelemetry' in Tidewell's docs/recipes.md."
      : ' If the listener only stops the app, you can ignore this warning.';
    return (
      `Other code also listens for ${listOf(shared)}: ${listOf(names)}. If it closes anything or exits, that will ` +
      'not wait for the drain. Turn off its signal handling, and call its clean-up from an @OnShutdown hook.' +
      advice
    );
  }

  release(): void {
    process.off('newListener', this.#note);
  }

  #describe(listener: object): string {
    const { name } = listener as { name: string };
    const place = this.#places.get(listener);
    return (name || 'an anonymous function') + (place ? ` (added at ${place})` : '');
  }

  readonly #note = (event: string | symbol, listener: object): void => {
    if (!Object.hasOwn(constants.signals, event)) return;
    const trace: { stack?: unknown } = {};
    Error.captureStackTrace(trace, this.#note);
    const places = String(trace.stack).match(/[^(\s]+:\d+(?=:\d+\)?$)/gm) ?? [];
    // Wrappers of `process.emit` are in the stack too, above Node's own `addListener`, so skip those frames.
    const afterNode = places.slice(places.findIndex((place) => place.startsWith('node:events')));
    const place = afterNode.find((each) => !each.startsWith('node:'));
    if (place) this.#places.set(listener, place);
  };
}
