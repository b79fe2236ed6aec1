import { Queue } from 'bullmq';
import { Injectable, OnShutdown, OnStart } from 'tidewell';
import { Store } from './ioredis.js';

@Injectable()
export class OrderQueue {
  private queue!: Queue;

  constructor(private store: Store) {}

  // A Queue that is made in the constructor would connect the client before Store does.
  @OnStart async open() {
    this.queue = new Queue('orders', { connection: this.store.redis }).on('error', () => undefined);
    await this.queue.waitUntilReady();
  }

  async add(order: string) {
    // The client would keep the job in memory until Redis is back, and the request would hang.
    if (this.store.redis.status !== 'ready') throw new Error('Redis is down');
    await this.queue.add(order, {});
  }

  @OnShutdown async close() {
    await this.queue.close();
  }
}
