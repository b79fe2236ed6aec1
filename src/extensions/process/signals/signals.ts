import type { State } from '../../../common/events.js';
import { signalExitCode } from '../../../lifecycle/index.js';
import type { ProcessApp } from '../process-app.js';
import { ListenerPlaces, listenFor, otherListeners } from './other-listeners.js';
import { ownSignalTest } from './own-signals.js';

const DEFAULTS: readonly NodeJS.Signals[] = [
  'SIGTERM',
  'SIGINT',
  'SIGHUP',
  ...(process.platform === 'win32' ? (['SIGBREAK'] as const) : []),
];

/** nodemon's restart signal. Apps use it for other things too, so it stops the app only if nothing else listens for it. */
const RESTART: NodeJS.Signals = 'SIGUSR2';

/** Signals within this many milliseconds count as one: npm forwards a Ctrl-C that the terminal has already sent to the child. */
const ECHO: number = 500;

export interface TakenSignals {
  /** Makes a signal stop the app. If other code has removed Tidewell's listener, this adds it again. */
  readonly add: (signal: NodeJS.Signals) => void;
  readonly release: () => void;
}

/**
 * Installs the signal listeners. A signal stops the app, reloads it, goes to a source of `tidewell/control`, or forces
 * the exit if it is repeated.
 */
export function takeSignals(
  app: ProcessApp,
  stopsOn: (signal: NodeJS.Signals) => boolean,
  force: (signal: string, exitCode: number) => void,
): TakenSignals {
  const { engine, status, events, providers, operations, options, platform } = app;
  const { forceExitOnSignalCount = 2 } = options;
  const mayRepeat = platform?.repeatsSignal && options.forceExitOnSignalCount === undefined;
  const signals = new Set(options.signals ?? DEFAULTS);
  const { taken, claims } = app.signals;
  const reloads = (signal: string): boolean =>
    signal === 'SIGHUP' && providers.all.some((component) => component.has('reload'));
  const places = new ListenerPlaces();
  const undo: (() => void)[] = [() => places.release(), () => taken.clear()];
  const listeners = new Map<string, () => void>();
  let count = 0;
  let countedAt = -Infinity;
  let interruptedAt = -Infinity;

  /** Handles a Ctrl-C, and returns whether it counts toward stopping. */
  const hearInterrupt = (now: number): boolean => {
    const claim = claims.get('SIGINT');
    if (now - interruptedAt < ECHO) return false;
    if (!claim || status.goingDown || now - interruptedAt < claim.quiet) return true;
    interruptedAt = now;
    claim.hear();
    return false;
  };
  /** Handles any other signal, and returns whether it counts toward stopping. */
  const hearOther = (signal: NodeJS.Signals): boolean => {
    const claim = claims.get(signal);
    claim?.hear();
    if (claim && signal !== 'SIGTERM') return false;
    if (!reloads(signal)) return signals.has(signal) && stopsOn(signal);
    void operations.run('reload');
    return false;
  };
  const hear = (signal: NodeJS.Signals, { isOwn }: { isOwn: boolean }): void => {
    const now = performance.now();
    const counts = signal === 'SIGINT' ? hearInterrupt(now) : hearOther(signal);
    if (!counts || now - countedAt < ECHO) return;
    // Another package has handled the first signal and re-raised it, which is not a second request to stop.
    if (isOwn && count > 0) return;
    if (signal === 'SIGTERM' && mayRepeat && count > 0) return;
    countedAt = now;
    count++;
    const forces = !isOwn && forceExitOnSignalCount > 0 && count >= forceExitOnSignalCount;
    if (!status.goingDown) app.signals.wasSignalledByOthers = !isOwn;
    if (forces) force(signal, signalExitCode(signal));
    else void engine.stop(signal);
  };
  const hearRestart = (): void => {
    if (!taken.has(RESTART) && otherListeners(RESTART).length === 0) void engine.stop(RESTART);
  };

  const take = (signal: NodeJS.Signals): void => {
    // Other code may have removed the listener, with process.removeAllListeners().
    if (process.listeners(signal).some((listener) => listener === listeners.get(signal))) return;
    const wasSentBySelf = ownSignalTest(signal);
    const listener = (): void => hear(signal, { isOwn: wasSentBySelf() });
    taken.add(signal);
    listeners.set(signal, listener);
    undo.push(listenFor(signal, listener));
  };

  signals.forEach(take);
  if (!options.signals && process.platform !== 'win32') undo.push(listenFor(RESTART, hearRestart));
  const onState = (state: State): void => {
    // An app with reload hooks reloads on SIGHUP, even if SIGHUP is not in the option `signals`.
    if (state === 'starting' && signals.size > 0 && reloads('SIGHUP')) take('SIGHUP');
    const warning = state === 'running' && places.warning([...signals].filter((signal) => !reloads(signal)));
    if (warning) events.warn(warning);
  };
  undo.push(events.on((event) => event.type === 'state' && onState(event.state)));
  app.signals.policy = () => ({
    shutdown: [...signals].filter(
      (signal) => !reloads(signal) && (!claims.has(signal) || signal === 'SIGTERM' || signal === 'SIGINT'),
    ),
    reload: [...taken].filter((signal) => reloads(signal) && !claims.has(signal)),
    routed: [...claims.keys()],
    forceExitOnSignalCount,
  });
  return {
    add(signal) {
      signals.add(signal);
      take(signal);
    },
    release: () => undo.forEach((step) => step()),
  };
}
