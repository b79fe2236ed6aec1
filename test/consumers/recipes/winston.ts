import { bootstrap } from 'tidewell';
import { createLogger, transports } from 'winston';
import { AppModule } from './app.module.js';

export const logger = createLogger({ transports: [new transports.File({ filename: 'app.log' })] });

// winston takes the message first, and writes an error as {}.
const at =
  (level: string) =>
  ({ err, ...fields }: { err?: unknown }, message: string) =>
    logger.log({ ...fields, level, message, stack: err instanceof Error ? err.stack : undefined });

void bootstrap(AppModule, { logger: { info: at('info'), warn: at('warn'), error: at('error') } });
