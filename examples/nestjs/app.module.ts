import { Module } from '@nestjs/common';
import { ConditionalModule, ConfigModule, ConfigService } from '@nestjs/config';
import { LifecycleModule } from 'tidewell/nestjs';
import { NotesModule } from './notes.module.js';
import { ShopModule } from './shop/shop.module.js';

/** With DATABASE_URL and REDIS_URL it is a whole shop. Without, it only takes notes. */
@Module({
  imports: [
    ConfigModule.forRoot({ isGlobal: true }),
    LifecycleModule.forRootAsync({
      inject: [ConfigService],
      useFactory: (config: ConfigService) => ({
        drainDelay: config.get<string>('DRAIN_DELAY'),
        intakes: {
          // INTAKES=none makes it an API, and INTAKES='queue:*, schedule:*' a worker.
          only: config.get<string>('INTAKES'),
          rules: config.get('DATABASE_URL') ? { 'queue:*': { pauseWhileDown: true } } : undefined,
        },
      }),
    }),
    ConditionalModule.registerWhen(ShopModule, (env) => Boolean(env.DATABASE_URL)),
    NotesModule,
  ],
})
export class AppModule {}
