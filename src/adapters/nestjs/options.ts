import { Logger as NestLogger, type LoggerService } from '@nestjs/common';
import {
  BOOTSTRAP_OPTIONS,
  readAppOptions,
  type BootstrapOptions,
  type CheckedOptions,
} from '../../app/options/options.js';
import type { Logger } from '../../common/logger.js';
import { arrayOf, badOption, check, hasMethods, text, type Check } from '../../common/options/checks.js';
import { printable } from '../../common/text.js';
import type { Integration } from './integration.js';
import { BUILT_IN_INTEGRATIONS } from './integrations/index.js';
import { unbuffered } from './internals.js';

/** The options of `LifecycleModule.forRoot`: those of `bootstrap`, and a few for Nest's packages. */
export interface LifecycleModuleOptions extends Omit<BootstrapOptions, 'logger' | 'container'> {
  /** A Nest `LoggerService`, a logger in pino's shape, or `false`. Default: Nest's own logger. */
  logger?: BootstrapOptions['logger'] | LoggerService | undefined;
  /** Your own integrations. An integration with the same name as a built-in one replaces it. */
  integrations?: readonly Integration[] | undefined;
  /**
   * Packages that Tidewell should leave to plain NestJS. List integration names, or the names of modules that use
   * discovery.
   */
  disable?: readonly string[] | undefined;
}

/**
 * Options that are needed before Nest has resolved the module's options. A constructor may throw that early, and the
 * termination message must still name it.
 */
export type EarlyOptions = Pick<LifecycleModuleOptions, 'terminationLog'>;

export interface NestOptions extends CheckedOptions {
  /** Whether Tidewell logs through Nest's logger, which it does when the `logger` option is not set. */
  readonly logsThroughNest: boolean;
  readonly integrations?: readonly Integration[];
  readonly disable?: readonly string[];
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

/** Events that report a hang. They bypass `bufferLogs`, which would hide them for as long as the hang lasts. */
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

const INTEGRATION: Check<Integration> = check(
  'an object with a name, and the methods detect and connect',
  (value) => hasMethods(value, ['detect', 'connect']) && typeof (value as Integration).name === 'string',
);

export function readNestOptions(given: unknown): NestOptions {
  const container = check<undefined>("Nest's own providers instead", () => false);
  const schema = {
    ...BOOTSTRAP_OPTIONS,
    logger: LOGGER,
    container,
    integrations: arrayOf(INTEGRATION),
    disable: arrayOf(text),
  };
  const options: Omit<NestOptions, 'logsThroughNest'> = readAppOptions(given, schema, 'LifecycleModule');
  const names = [...BUILT_IN_INTEGRATIONS, ...(options.integrations ?? [])].map(({ name }) => name);
  const unknown = options.disable?.find((name) => !names.includes(name) && !name.endsWith('Module'));
  if (unknown)
    throw badOption('Option "disable" of LifecycleModule', unknown, `a module's name, or one of ${names.join(', ')}`);
  const logger = options.logger ?? nestsOwnLogger();
  return { ...options, logger, logsThroughNest: options.logger === undefined };
}

/** Logs a warning through Nest's logger, for an app in which LifecycleModule is not active. */
export function warnThroughNest(message: string): void {
  nestsOwnLogger().warn({}, message);
}

/** Writes the lines that `bufferLogs` has buffered, as Nest would have done after a successful start. */
export function flushNestLog(): void {
  NestLogger.flush();
}

export function nestLogIsOff(): boolean {
  return new NestLogger().localInstance === undefined;
}
