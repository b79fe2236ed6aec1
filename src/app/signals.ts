import { constants } from 'node:os';
import type { Runtime } from './runtime.js';

const DEFAULTS: readonly NodeJS.Signals[] = [
  'SIGTERM',
  'SIGINT',
  'SIGHUP',
  ...(process.platform === 'win32' ? (['SIGBREAK'] as const) : []),
];

/** npm passes a Ctrl-C on to a child that the terminal has told already. */
const ECHO: number = 500;

/** Decides what each signal does. Returns the way to give the signals back. */
export function takeSignals(runtime: Runtime, force: (signal: string, exitCode: number) => void): () => void {
  const { engine, lifecycle, options } = runtime;
  const { signals = DEFAULTS, forceExitOnSignalCount = 2 } = options;
  const { taken, claims } = engine.signals;
  const reloads = (signal: string): boolean =>
    signal === 'SIGHUP' && engine.runner.components.some((component) => component.has('reload'));
  let count = 0;
  let countedAt = -Infinity;
  let interruptedAt = -Infinity;

  const hear = (signal: NodeJS.Signals): void => {
    const now = performance.now();
    const claim = claims.get(signal);
    if (signal === 'SIGINT') {
      if (now - interruptedAt < ECHO) return;
      if (claim && !engine.status.goingDown && now - interruptedAt >= claim.quiet) {
        interruptedAt = now;
        return claim.hear();
      }
    } else {
      claim?.hear();
      if (claim && signal !== 'SIGTERM') return;
      if (reloads(signal)) return void lifecycle.reload();
      if (!signals.includes(signal)) return;
    }
    if (now - countedAt < ECHO) return;
    countedAt = now;
    if (++count === forceExitOnSignalCount) force(signal, 128 + constants.signals[signal]);
    else void engine.stop(signal);
  };

  // An app that reloads does so on SIGHUP even if that is not among the signals that stop it.
  for (const signal of signals.length > 0 && reloads('SIGHUP') ? [...signals, 'SIGHUP'] : signals) taken.add(signal);
  for (const signal of taken) process.on(signal, hear);
  runtime.signalPolicy = () => ({
    shutdown: signals.filter(
      (signal) => !reloads(signal) && (!claims.has(signal) || signal === 'SIGTERM' || signal === 'SIGINT'),
    ),
    reload: [...taken].filter((signal) => reloads(signal) && !claims.has(signal)),
    routed: [...claims.keys()],
    forceExitOnSignalCount,
  });
  return () => taken.forEach((signal) => process.off(signal, hear));
}
