import { InjectQueue } from '@nestjs/bullmq';
import { BadRequestException, Body, Controller, Post } from '@nestjs/common';
import { EventBus } from '@nestjs/cqrs';
import { Queue } from 'bullmq';
import { Database } from './database.js';
import { OrderPlaced } from './shipping.js';

@Controller('orders')
export class OrdersController {
  constructor(
    private readonly database: Database,
    private readonly events: EventBus,
    @InjectQueue('receipts') private readonly receipts: Queue,
  ) {}

  @Post()
  async place(@Body('id') id: unknown): Promise<void> {
    if (typeof id !== 'string') throw new BadRequestException('Send JSON such as {"id":"a1"}.');
    await this.database.record('order', id);
    await this.receipts.add('send', { id }, { removeOnComplete: true });
    this.events.publish(new OrderPlaced(id));
  }
}
