import { PrismaPg } from '@prisma/adapter-pg';
import { Injectable, OnShutdown, OnStart, ReadinessProbe } from 'tidewell';
import { PrismaClient } from './generated/client.js';

@Injectable()
export class Database {
  readonly client = new PrismaClient({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) });

  // $connect() opens no connection, so only a query shows that the server is there.
  @OnStart({ retry: { attempts: 5 } })
  @ReadinessProbe
  async ping() {
    await this.client.$queryRaw`select 1`;
  }

  @OnShutdown async close() {
    await this.client.$disconnect();
  }
}
