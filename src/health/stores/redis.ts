import { onAbort } from '../../common/async/signals.js';
import { hasMethods } from '../../common/options/checks.js';
import { patch } from '../../common/patch/patch.js';
import type { Kind, Look, Surroundings } from './look.js';

interface IoRedis {
  readonly status: string;
  readonly commandQueue?: { peekFront(): { command: { name: string } } | undefined };
  ping(): Promise<unknown>;
}

interface NodeRedis {
  readonly isOpen: boolean;
  readonly isReady: boolean;
  /** In version 4's legacy mode, only the commands under `v4` return promises. */
  readonly options?: { readonly legacyMode?: boolean };
  readonly v4: NodeRedis;
  ping(): Promise<unknown>;
}

const BLOCKS: RegExp = /^(b[lrz]|xread)/i;

export const REDIS_CLIENTS: readonly Kind[] = [
  { members: ['ping', 'defineCommand', 'status'], follow: followIoRedis },
  { members: ['ping', 'isReady', 'isOpen'], follow: (redis: NodeRedis) => () => lookAtNodeRedis(redis) },
];

function followIoRedis(redis: IoRedis, { over }: Surroundings): () => Look {
  // Between `multi({ pipeline: false })` and `exec()`, a ping would become part of the app's transaction.
  let isInTransaction = false;
  if (hasMethods(redis, ['multi', 'exec', 'discard'])) {
    const undoMulti = patch(redis, 'multi', (proceed, [options]) => {
      isInTransaction ||= (options as { pipeline?: boolean } | undefined)?.pipeline === false;
      return proceed();
    });
    onAbort(over, undoMulti);
    for (const method of ['exec', 'discard']) {
      const undo = patch(redis, method, (proceed) => {
        isInTransaction = false;
        return proceed();
      });
      onAbort(over, undo);
    }
  }
  return () => {
    if (redis.status === 'wait' || redis.status === 'end') return 'closed';
    if (redis.status !== 'ready') return 'disconnected';
    const isBlocked = isInTransaction || BLOCKS.test(redis.commandQueue?.peekFront()?.command.name ?? '');
    return isBlocked ? 'blocked' : { send: () => redis.ping(), isApart: true, isConnected: true };
  };
}

function lookAtNodeRedis(redis: NodeRedis): Look {
  if (!redis.isOpen) return 'closed';
  const commands = redis.options?.legacyMode ? redis.v4 : redis;
  return redis.isReady ? { send: () => commands.ping(), isConnected: true } : 'disconnected';
}
