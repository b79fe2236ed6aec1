import { Worker, type Job } from 'bullmq';
import { Injectable, Lifecycle } from 'tidewell';
import { Store } from './ioredis.js';

@Injectable()
export class Orders {
  constructor(
    private store: Store,
    { intakes }: Lifecycle,
  ) {
    const connection = { url: process.env.REDIS_URL ?? 'redis://127.0.0.1' };
    let worker: Worker;
    const intake = intakes.add({
      name: 'queue:orders',
      open: () => (worker = new Worker('orders', take, { connection }).on('error', console.error)),
      // While Redis is down, a gentle close would wait for it even with no job to finish.
      close: () => worker.close(intake.running === 0 && store.redis.status !== 'ready'),
    });
    const take = (job: Job): Promise<void> => intake.run(() => this.fulfil(job), { name: `order ${job.id}` });
  }

  async fulfil(job: Job) {
    await this.store.redis.rpush('fulfilled', job.name);
  }
}
