import { noop } from '../../common/async/promises.js';
import { loadCluster } from '../../common/packages.js';
import { patch, type Undo } from '../../common/patch/patch.js';
import type { ProcessApp } from './process-app.js';

export const PM2_SHUTDOWN: string = 'pm2 shutdown';

export function followPm2({ engine, events }: ProcessApp): Undo[] {
  const hear = (message: unknown): void => {
    if (message === 'shutdown') void engine.stop(PM2_SHUTDOWN);
  };
  process.on('message', hear);
  // The `message` listener would otherwise keep the process alive after its work is done.
  process.channel?.unref();
  const announce = events.on((event) => {
    if (event.type === 'state' && event.state === 'running') process.send?.('ready', undefined, undefined, noop);
  });
  const undo = [announce, () => process.off('message', hear)];
  return loadCluster().isWorker ? [...undo, holdLoopWhileListening()] : undo;
}

/** Keeps the event loop alive while a cluster worker's `listen()` waits for the primary, as the unref'd IPC channel does not. */
function holdLoopWhileListening(): Undo {
  return patch(loadCluster(), '_getServer', (proceed, [server, options, answered]) => {
    const hold = setInterval(noop, 60_000);
    const release = (...answer: unknown[]): unknown => {
      clearInterval(hold);
      return (answered as (...args: unknown[]) => unknown)(...answer);
    };
    return proceed([server, options, release]);
  });
}
