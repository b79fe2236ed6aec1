import { token, type BootstrapOptions, type InjectionToken } from 'tidewell';

export interface Config {
  readonly host: string;
  readonly port: string | number;
  /** A PostgreSQL server. Without one, the data is kept by PGlite in `dataDir`. */
  readonly databaseUrl?: string;
  readonly dataDir: string;
}

export const CONFIG: InjectionToken<Config> = token('CONFIG');

export function configFromEnvironment(): Config {
  const { HOST, PORT, DATABASE_URL, DATA_DIR } = process.env;
  return {
    host: HOST || '127.0.0.1',
    port: PORT || 3000,
    databaseUrl: DATABASE_URL,
    dataDir: DATA_DIR || '.data/bookings',
  };
}

export function optionsFromEnvironment(): BootstrapOptions {
  const { DRAIN_DELAY, SHUTDOWN_TIMEOUT, KUBERNETES_SERVICE_HOST } = process.env;
  // Outside Kubernetes the default is no delay. One second is long enough to watch /readyz turn.
  return { drainDelay: DRAIN_DELAY ?? (KUBERNETES_SERVICE_HOST ? undefined : '1s'), shutdownTimeout: SHUTDOWN_TIMEOUT };
}
