import { Injectable } from '@nestjs/common';
import { Cron, type WorkerContext } from 'tidewell';
import { Database } from './database.js';

@Injectable()
export class Reports {
  constructor(private readonly database: Database) {}

  /** However many replicas there are, one runs it. */
  @Cron(process.env.REPORT_CRON ?? '0 3 * * *', { lease: 'daily-report' })
  async send({ scheduledAt }: WorkerContext): Promise<void> {
    await this.database.record('report', String(scheduledAt?.toISOString()));
  }
}
