import { bootstrap } from 'tidewell';
import { optionsFromEnvironment } from '../bookings/config.js';
import { AppModule } from './app.module.js';

void bootstrap(AppModule, optionsFromEnvironment());
