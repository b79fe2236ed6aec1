import { bootstrap, type Logger } from 'tidewell';
import { AppModule } from './app.module.js';

// A person at a prompt wants to hear only of trouble.
const complain = (_: object, message: string): void => console.error(message);
const logger: Logger = { info: () => undefined, warn: complain, error: complain };

void bootstrap(AppModule, { logger });
