import { Module } from 'tidewell';
import { BookingsModule } from '../bookings/bookings.module.js';
import { Server } from './server.js';

@Module({ imports: [BookingsModule], providers: [Server] })
export class AppModule {}
