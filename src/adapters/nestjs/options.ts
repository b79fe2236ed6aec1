import { Logger as NestLogger, type LoggerService } from '@nestjs/common';
import {
  BOOTSTRAP_OPTIONS,
  readAppOptions,
  type BootstrapOptions,
  type CheckedOptions,
} from '../../app/options/options.js';
import type { Logger } from '../../common/logger.js';
import { check, hasMethods, type Check } from '../../common/options/checks.js';
import { printable } from '../../common/text.js';
import { unbuffered } from './internals.js';

export interface LifecycleModuleOptions extends Omit<BootstrapOptions, 'logger' | 'container'> {
  /** A Nest `LoggerService`, a logger in pino's shape, or `false`. Default: Nest's own logger. */
  logger?: BootstrapOptions['logger'] | LoggerService;
}

export interface NestOptions extends CheckedOptions {
  /** Whether the log goes to Nest's own logger, as none was given. */
  readonly logsThroughNest: boolean;
}

function isLoggerService(value: unknown): value is LoggerService {
  return hasMethods(value, ['log', 'warn', 'error']) && !(value as { info?: unknown }).info;
}

function throughService(service: LoggerService): Logger {
  return {
    info: (_, message) => service.log(printable(message)) as unknown,
    warn: (_, message) => service.warn(printable(message)) as unknown,
    error: ({ err }: { err?: unknown }, message) =>
      (err instanceof Error
        ? service.error(printable(message), err.stack)
        : service.error(printable(message))) as unknown,
  };
}

/** What tells of a hang, which `bufferLogs` would hold back for as long as that lasts. */
const URGENT: readonly unknown[] = ['hook:slow', 'hook:retry', 'drain:slow'];

function nestsOwnLogger(): Logger {
  const logger = throughService(new NestLogger('Tidewell'));
  return {
    ...logger,
    warn(fields: { event?: unknown }, message) {
      const write = (): unknown => logger.warn(fields, message);
      return URGENT.includes(fields.event) ? unbuffered(write) : write();
    },
    error: (fields, message) => unbuffered(() => logger.error(fields, message)),
  };
}

const LOGGER: Check<Logger | false> = (value, place) =>
  isLoggerService(value) ? throughService(value) : BOOTSTRAP_OPTIONS.logger(value, place);

export function readNestOptions(given: unknown): NestOptions {
  const container = check<undefined>("Nest's own providers instead", () => false);
  const options = readAppOptions(given, { ...BOOTSTRAP_OPTIONS, logger: LOGGER, container }, 'LifecycleModule');
  const logger = options.logger ?? nestsOwnLogger();
  return { ...options, logger, logsThroughNest: options.logger === undefined };
}

/** Writes what `bufferLogs` still holds back, as Nest would once it had started. */
export function flushNestLog(): void {
  NestLogger.flush();
}

export function nestLogIsOff(): boolean {
  return new NestLogger().localInstance === undefined;
}
