import { pino } from 'pino';
import { bootstrap } from 'tidewell';
import { AppModule } from './app.module.js';

export const logger = pino({ transport: { target: 'pino/file', options: { destination: 'app.log' } } });

void bootstrap(AppModule, { logger });
