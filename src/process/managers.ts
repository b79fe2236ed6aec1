import type { Worker } from 'node:cluster';
import type { Runtime } from '../app/runtime.js';
import { deferred, noop } from '../common/async/waits.js';
import { loadCluster } from '../common/packages.js';
import { patch } from '../common/patch/patch.js';

const PM2_SHUTDOWN: string = 'pm2 shutdown';
const CLUSTER_DISCONNECT: string = 'cluster disconnect';

export const MANAGERS_REASONS: readonly string[] = [PM2_SHUTDOWN, CLUSTER_DISCONNECT];

type Needs = Pick<Runtime, 'host' | 'servers'>;
type Undo = () => unknown;

/** Speaks to a parent process that manages this one: pm2, or a `node:cluster` primary. Returns the way to stop. */
export function followManager(needs: Needs): () => void {
  // Either of them has a channel to it.
  if (!process.send) return noop;
  const { worker } = loadCluster();
  const undo = [
    ...(process.env.pm_id === undefined ? [] : followPm2(needs)),
    ...(worker ? followPrimary(needs, worker) : []),
  ];
  return () => undo.forEach((step) => step());
}

function followPm2({ host }: Needs): Undo[] {
  const { engine, events } = host;
  const hear = (message: unknown): unknown => message === 'shutdown' && engine.stop(PM2_SHUTDOWN);
  process.on('message', hear);
  // Listening would otherwise keep a finished job running.
  process.channel?.unref();
  const announce = events.on((event) => {
    if (event.type === 'state' && event.state === 'running') process.send?.('ready', undefined, undefined, noop);
  });
  const undo = [announce, () => process.off('message', hear)];
  return loadCluster().isWorker ? [...undo, holdLoopWhileListening()] : undo;
}

/** A cluster worker's `listen()` waits for the primary's answer, with nothing but the channel to keep the loop alive. */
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

/** Node's own disconnect closes every server at once, and drops their idle sockets. So it is put off until ours have drained. */
function followPrimary({ host, servers }: Needs, worker: Worker): Undo[] {
  const { engine, work } = host;
  const disconnected = deferred();
  const onDisconnected = (): void => {
    // Without this flag, Node ends a worker at once when its primary has died.
    worker.exitedAfterDisconnect = true;
    disconnected.resolve();
    void engine.stop(CLUSTER_DISCONNECT);
  };
  const onMessage = (message: { cmd?: unknown; act?: unknown }): void => {
    if (message.cmd !== 'NODE_CLUSTER' || message.act !== 'disconnect') return;
    // This hides it from Node's own listener, which is next.
    message.act = undefined;
    worker.disconnect();
  };
  const disconnectAfterDrain = async (disconnect: () => unknown): Promise<void> => {
    await servers.listeners.drained;
    if (!worker.isConnected()) return;
    disconnect();
    await disconnected.promise;
  };
  const unwrap = patch(worker, 'disconnect', (proceed) => {
    void work.trackForApp({ name: 'the servers that node:cluster closes' }, () => disconnectAfterDrain(proceed));
    void engine.stop(CLUSTER_DISCONNECT);
    return worker;
  });
  const messages: NodeJS.EventEmitter = process;
  messages.prependListener('internalMessage', onMessage);
  worker.on('disconnect', onDisconnected);
  return [unwrap, () => messages.off('internalMessage', onMessage), () => worker.off('disconnect', onDisconnected)];
}
