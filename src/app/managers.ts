import cluster from 'node:cluster';
import { noop } from '../common/async.js';
import type { Parts } from '../lifecycle/parts.js';

/** Speaks to a parent process that manages this one: pm2, or a `node:cluster` primary. Returns the way to stop. */
export function followManager({ engine, events }: Pick<Parts, 'engine' | 'events'>): () => void {
  const undo: (() => unknown)[] = [];
  if (process.send && process.env.pm_id !== undefined) {
    const hear = (message: unknown): unknown => message === 'shutdown' && engine.stop('pm2 shutdown');
    process.on('message', hear);
    // Listening would otherwise keep a finished job running.
    process.channel?.unref();
    const announce = events.on((event) => {
      if (event.type === 'state' && event.state === 'running') process.send?.('ready', undefined, undefined, noop);
    });
    undo.push(announce, () => process.off('message', hear));
  }
  const { worker } = cluster;
  if (worker) {
    const leave = (): void => {
      // Without this flag, Node ends a worker at once when its primary has died.
      worker.exitedAfterDisconnect = true;
      void engine.stop('cluster disconnect');
    };
    worker.on('disconnect', leave);
    undo.push(() => worker.off('disconnect', leave));
  }
  return () => undo.forEach((step) => step());
}
