import { BullModule } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { ScheduleModule } from '@nestjs/schedule';
import { DatabaseModule } from './database.js';
import { OrdersController } from './orders.controller.js';
import { ReceiptsProcessor } from './receipts.processor.js';
import { Stocktaking } from './stocktaking.js';
import { SupportGateway } from './support.gateway.js';

@Module({
  imports: [
    DatabaseModule,
    ScheduleModule.forRoot(),
    BullModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({ connection: { url: config.getOrThrow<string>('REDIS_URL') } }),
    }),
    BullModule.registerQueue({ name: 'receipts' }),
  ],
  controllers: [OrdersController],
  providers: [ReceiptsProcessor, Stocktaking, SupportGateway],
})
export class ShopModule {}
