import { PgBoss, type Job } from 'pg-boss';
import { Injectable, Lifecycle, OnShutdown, OnStart } from 'tidewell';
import { Database } from './pg.js';

@Injectable()
export class Invoices {
  readonly boss = new PgBoss({ connectionString: process.env.DATABASE_URL }).on('error', console.error);

  constructor(
    private db: Database,
    { intakes }: Lifecycle,
  ) {
    const intake = intakes.add({
      name: 'queue:invoices',
      open: () => this.boss.work('invoices', take),
      close: () => this.boss.offWork('invoices'),
    });
    const take = ([job]: Job[]): Promise<void> => intake.run(() => this.issue(job), { name: `invoice ${job.id}` });
  }

  @OnStart async connect() {
    await this.boss.start();
    await this.boss.createQueue('invoices');
  }

  async issue(job: Job) {
    await this.db.pool.query('insert into invoices values ($1)', [job.data]);
  }

  @OnShutdown async close() {
    await this.boss.stop();
  }
}
