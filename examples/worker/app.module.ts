import { setTimeout as sleep } from 'node:timers/promises';
import { Queue, Worker, type Job } from 'bullmq';
import { Redis } from 'ioredis';
import {
  Background,
  Injectable,
  Module,
  OnShutdown,
  OnStart,
  ReadinessProbe,
  type HookContext,
  type WorkerContext,
} from 'tidewell';

@Injectable()
export class Store {
  readonly redis: Redis = new Redis(process.env.REDIS_URL ?? 'redis://127.0.0.1:6379', {
    lazyConnect: true,
    maxRetriesPerRequest: null,
  });

  @OnStart({ timeout: '10s' })
  async connect({ defer }: HookContext): Promise<void> {
    // This also ends the client's attempts to reconnect, if the start fails.
    defer(() => this.redis.disconnect());
    await this.redis.connect();
  }

  @ReadinessProbe
  async ping(): Promise<void> {
    await this.redis.ping();
  }
}

@Injectable()
export class Receipts {
  private queue!: Queue;

  constructor(private readonly store: Store) {}

  @OnStart
  async open(): Promise<void> {
    this.queue = new Queue('receipts', { connection: this.store.redis });
    await this.queue.waitUntilReady();
  }

  async send(order: string): Promise<void> {
    await this.queue.add('receipt', { order });
  }

  @OnShutdown
  async close(): Promise<void> {
    await this.queue.close();
  }
}

@Injectable()
export class Orders {
  constructor(
    private readonly store: Store,
    private readonly receipts: Receipts,
  ) {}

  /** Takes no new job once the drain begins. Jobs under way finish before the queue of receipts closes. */
  @Background({ stopOn: 'drain', readyTimeout: '10s', timeout: '15s' })
  async consume({ signal, ready }: WorkerContext): Promise<void> {
    const worker = new Worker('orders', (job: Job) => this.fulfil(job), {
      connection: this.store.redis,
      concurrency: 10,
    });
    worker.on('error', (error) => console.error(error));
    try {
      await worker.waitUntilReady();
      ready();
      if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve));
    } finally {
      await worker.close();
    }
  }

  private async fulfil({ id = '' }: Job): Promise<void> {
    // The real work would go here.
    await sleep(50);
    await this.store.redis.hincrby('fulfilled', id, 1);
    await this.receipts.send(id);
  }
}

@Module({ providers: [Store, Receipts, Orders] })
export class AppModule {}
