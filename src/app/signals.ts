import { exitCodeOf } from './exit-code.js';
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
  const { host, options } = runtime;
  const { engine, status, providers, operations } = host;
  const { signals = DEFAULTS, forceExitOnSignalCount = 2 } = options;
  const { taken, claims } = host.signals;
  const reloads = (signal: string): boolean =>
    signal === 'SIGHUP' && providers.all.some((component) => component.has('reload'));
  let count = 0;
  let countedAt = -Infinity;
  let interruptedAt = -Infinity;

  /** Gives whether a Ctrl-C is to count toward stopping. */
  const hearInterrupt = (now: number): boolean => {
    const claim = claims.get('SIGINT');
    if (now - interruptedAt < ECHO) return false;
    if (!claim || status.goingDown || now - interruptedAt < claim.quiet) return true;
    interruptedAt = now;
    claim.hear();
    return false;
  };
  /** The same for any other signal. */
  const hearOther = (signal: NodeJS.Signals): boolean => {
    const claim = claims.get(signal);
    claim?.hear();
    if (claim && signal !== 'SIGTERM') return false;
    if (!reloads(signal)) return signals.includes(signal);
    void operations.run('reload');
    return false;
  };
  const hear = (signal: NodeJS.Signals): void => {
    const now = performance.now();
    const counts = signal === 'SIGINT' ? hearInterrupt(now) : hearOther(signal);
    if (!counts || now - countedAt < ECHO) return;
    countedAt = now;
    count++;
    if (count === forceExitOnSignalCount) force(signal, exitCodeOf(signal));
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
