import { InjectQueue } from '@nestjs/bullmq';
import { BadRequestException, Body, Controller, Post } from '@nestjs/common';
import { Queue } from 'bullmq';
import { Database } from './database.js';

@Controller('orders')
export class OrdersController {
  constructor(
    private readonly database: Database,
    @InjectQueue('receipts') private readonly receipts: Queue,
  ) {}

  @Post()
  async place(@Body('id') id: unknown): Promise<void> {
    if (typeof id !== 'string') throw new BadRequestException('Send JSON such as {"id":"a1"}.');
    await this.database.record('order', id);
    await this.receipts.add('send', { id }, { removeOnComplete: true });
  }
}
