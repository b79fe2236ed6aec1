import { once } from 'node:events';
import { Worker, type Job } from 'bullmq';
import { Background, Injectable, type WorkerContext } from 'tidewell';
import { Store } from './ioredis.js';

@Injectable()
export class Orders {
  constructor(private store: Store) {}

  // No job is taken once the drain begins, and the store stays open for those under way.
  @Background({ stopOn: 'drain', timeout: '15s' })
  async consume({ signal, defer }: WorkerContext) {
    const connection = this.store.redis.duplicate({ maxRetriesPerRequest: null });
    defer(() => connection.disconnect());
    const worker = new Worker('orders', (job) => this.fulfil(job), { connection });
    worker.on('error', (error) => console.error(error.message));
    const active = new Set<string | undefined>();
    worker.on('active', (job) => active.add(job.id));
    worker.on('completed', (job) => active.delete(job.id));
    worker.on('failed', (job) => active.delete(job?.id));
    await once(signal, 'abort');
    // While Redis is down, a gentle close may wait for it even with no job to finish.
    const force = active.size === 0 && connection.status !== 'ready';
    await worker.close(force);
  }

  async fulfil(job: Job) {
    await this.store.redis.rpush('fulfilled', job.name);
  }
}
