import { constants } from 'node:os';
import { hasMethods } from '../../../common/options/checks.js';
import { patch } from '../../../common/patch/patch.js';

/** A global symbol, so that every copy of the package shares the one wrapper. */
const SENT: unique symbol = Symbol.for('tidewell.ownSignals');

/** Returns how many times the process has sent each signal number to itself. Node does not report a signal's sender. */
function sentCounts(): Map<unknown, number> {
  const shared: { [SENT]?: Map<unknown, number> } = globalThis as object;
  if (shared[SENT]) return shared[SENT];
  const counts = new Map<unknown, number>();
  shared[SENT] = counts;
  // `process.kill` calls `_kill`, so this also covers code that saved a reference to `process.kill` earlier.
  if (!hasMethods(process, ['_kill'])) return counts;
  patch(process, '_kill', (proceed, [pid, signal]) => {
    const isToSelf = [process.pid, -process.pid, 0].includes(Number(pid));
    const errno = proceed();
    if (isToSelf && !errno) counts.set(signal, (counts.get(signal) ?? 0) + 1);
    return errno;
  });
  return counts;
}

/** Returns a function to call each time `signal` arrives. It returns whether the process sent that signal to itself. */
export function ownSignalTest(signal: NodeJS.Signals): () => boolean {
  const counts = sentCounts();
  const sent = (): number => counts.get(constants.signals[signal]) ?? 0;
  let arrived = sent();
  return () => {
    if (arrived === sent()) return false;
    arrived++;
    return true;
  };
}
