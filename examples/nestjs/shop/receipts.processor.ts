import { setTimeout as sleep } from 'node:timers/promises';
import { Processor, WorkerHost } from '@nestjs/bullmq';
import type { Job } from 'bullmq';
import { Database } from './database.js';

@Processor('receipts', { concurrency: 32 })
export class ReceiptsProcessor extends WorkerHost {
  constructor(private readonly database: Database) {
    super();
  }

  async process(job: Job<{ id: string }>): Promise<void> {
    // Stands for the call to a mail service.
    await sleep(100);
    await this.database.record('receipt', job.data.id);
  }
}
