import { token, type BootstrapOptions, type InjectionToken } from 'tidewell';

export interface Config {
  readonly host: string;
  readonly port: string | number;
  /** A PostgreSQL server. Without one, the data is kept by PGlite in `dataDir`. */
  readonly databaseUrl?: string;
  readonly dataDir: string;
}

export const CONFIG: InjectionToken<Config> = token('CONFIG');

/** An environment file may leave a byte-order mark on its first name, and spaces, quotes or a carriage return on a value. */
function setting(name: string): string | undefined {
  const [, value] = Object.entries(process.env).find(([key]) => key.trim() === name) ?? [];
  return value?.trim().replace(/^(["'])(.*)\1$/, '$2') || undefined;
}

export function configFromEnvironment(): Config {
  return {
    host: setting('HOST') ?? '127.0.0.1',
    port: setting('PORT') ?? 3000,
    databaseUrl: setting('DATABASE_URL'),
    dataDir: setting('DATA_DIR') ?? '.data/bookings',
  };
}

export function optionsFromEnvironment(): BootstrapOptions {
  // Outside Kubernetes the default is no delay. One second is long enough to watch /readyz turn.
  const drainDelay = setting('DRAIN_DELAY') ?? (setting('KUBERNETES_SERVICE_HOST') ? undefined : '1s');
  return { drainDelay, drainTimeout: setting('DRAIN_TIMEOUT'), shutdownTimeout: setting('SHUTDOWN_TIMEOUT') };
}
