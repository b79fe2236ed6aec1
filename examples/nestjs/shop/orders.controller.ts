import { InjectQueue } from '@nestjs/bullmq';
import { BadRequestException, Body, Controller, Logger, Post } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { EventBus } from '@nestjs/cqrs';
import { Queue } from 'bullmq';
import { Database } from './database.js';
import { OrderPlaced } from './shipping.js';

@Controller('orders')
export class OrdersController {
  constructor(
    private readonly database: Database,
    private readonly config: ConfigService,
    private readonly events: EventBus,
    @InjectQueue('receipts') private readonly receipts: Queue,
  ) {}

  @Post()
  async place(@Body('id') id: unknown): Promise<void> {
    if (typeof id !== 'string') throw new BadRequestException('Send JSON such as {"id":"a1"}.');
    await this.database.record('order', id);
    await this.receipts.add('send', { id }, { removeOnComplete: true });
    this.events.publish(new OrderPlaced(id));
    // Nothing awaits this, and a stop still lets it finish.
    this.notifyWarehouse(id).catch((error: unknown) => Logger.error(error, OrdersController.name));
  }

  private async notifyWarehouse(id: string): Promise<void> {
    const url = this.config.get<string>('WAREHOUSE_URL');
    if (!url) return;
    await fetch(url, { method: 'POST', body: id });
    await this.database.record('notice', id);
  }
}
