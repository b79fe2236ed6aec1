import type { Worker } from 'node:cluster';
import { deferred } from '../../common/async/promises.js';
import { patch, type Undo } from '../../common/patch/patch.js';
import type { ProcessApp } from './process-app.js';

export const CLUSTER_DISCONNECT: string = 'cluster disconnect';

/** Delays the worker's disconnect until the servers have drained, as Node would close them and their idle sockets at once. */
export function followPrimary({ engine, work, listeners }: ProcessApp, worker: Worker): Undo[] {
  const disconnected = deferred();
  const onDisconnected = (): void => {
    // Without this flag, Node ends a worker at once when its primary has died.
    worker.exitedAfterDisconnect = true;
    disconnected.resolve();
    void engine.stop(CLUSTER_DISCONNECT);
  };
  const onMessage = (message: { cmd?: unknown; act?: unknown }): void => {
    if (message.cmd !== 'NODE_CLUSTER' || message.act !== 'disconnect') return;
    // Hides the message from Node's own listener, which runs next.
    message.act = undefined;
    worker.disconnect();
  };
  const disconnectAfterDrain = async (disconnect: () => unknown): Promise<void> => {
    await listeners.drained;
    if (!worker.isConnected()) return;
    disconnect();
    await disconnected.promise;
  };
  const unwrap = patch(worker, 'disconnect', (proceed) => {
    void work.trackForApp('the servers that node:cluster closes', () => disconnectAfterDrain(proceed));
    void engine.stop(CLUSTER_DISCONNECT);
    return worker;
  });
  const messages: NodeJS.EventEmitter = process;
  messages.prependListener('internalMessage', onMessage);
  worker.on('disconnect', onDisconnected);
  return [unwrap, () => messages.off('internalMessage', onMessage), () => worker.off('disconnect', onDisconnected)];
}
