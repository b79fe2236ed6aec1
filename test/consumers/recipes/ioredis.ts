import { once } from 'node:events';
import { Redis } from 'ioredis';
import { Injectable, OnShutdown, OnStart, ReadinessProbe, type HookContext } from 'tidewell';

@Injectable()
export class Store {
  readonly redis = new Redis(process.env.REDIS_URL ?? 'redis://127.0.0.1', { lazyConnect: true });

  @OnStart async connect({ defer }: HookContext) {
    // This ends its attempts to reconnect, also if the start fails.
    defer(() => this.redis.disconnect());
    // It reconnects by itself, and the probe tells of the outage.
    this.redis.on('error', () => undefined);
    // once() rejects with the cause, where connect() only says that the connection is closed.
    await Promise.all([once(this.redis, 'ready'), this.redis.connect()]);
  }

  @ReadinessProbe async ping() {
    await this.redis.ping();
  }

  // quit() waits for the commands under way, but with no connection it would wait for one.
  @OnShutdown async close() {
    if (this.redis.status === 'ready') await this.redis.quit();
  }
}
