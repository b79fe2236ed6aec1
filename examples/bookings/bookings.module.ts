import { Module } from 'tidewell';
import { BookingsApi } from './api.js';
import { CONFIG, configFromEnvironment } from './config.js';
import { Database } from './database.js';
import { BookingRepository } from './repository.js';
import { Transaction } from './transaction.js';

@Module({
  providers: [
    { provide: CONFIG, useFactory: configFromEnvironment },
    Database,
    Transaction,
    BookingRepository,
    BookingsApi,
  ],
  exports: [CONFIG, BookingsApi],
})
export class BookingsModule {}
