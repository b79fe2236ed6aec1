import { bootstrap } from 'tidewell';
import { AppModule } from './app.module.js';

void bootstrap(AppModule, { health: { host: process.env.HOST || '127.0.0.1', port: process.env.PORT || 3000 } });
