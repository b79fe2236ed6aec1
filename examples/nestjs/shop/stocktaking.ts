import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Interval } from '@nestjs/schedule';
import { Database } from './database.js';

@Injectable()
export class Stocktaking {
  constructor(private readonly database: Database) {}

  @Interval(500)
  async count(): Promise<void> {
    const id = randomUUID();
    await this.database.record('count begun', id);
    // Stands for the call to a warehouse.
    await sleep(400);
    await this.database.record('count ended', id);
  }
}
