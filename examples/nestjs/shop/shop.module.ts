import { BullModule } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { ConfigService } from '@nestjs/config';
import { CqrsModule } from '@nestjs/cqrs';
import { ScheduleModule } from '@nestjs/schedule';
import { DatabaseModule } from './database.js';
import { OrdersController } from './orders.controller.js';
import { PaymentsController } from './payments.controller.js';
import { ReceiptsProcessor } from './receipts.processor.js';
import { Reports } from './reports.js';
import { OrderSagas, Shipping } from './shipping.js';
import { Stocktaking } from './stocktaking.js';
import { SupportGateway } from './support.gateway.js';

@Module({
  imports: [
    DatabaseModule,
    CqrsModule.forRoot(),
    ScheduleModule.forRoot(),
    BullModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({ connection: { url: config.getOrThrow<string>('REDIS_URL') } }),
    }),
    BullModule.registerQueue({ name: 'receipts' }),
  ],
  controllers: [OrdersController, PaymentsController],
  providers: [OrderSagas, ReceiptsProcessor, Reports, Shipping, Stocktaking, SupportGateway],
})
export class ShopModule {}
