import type { EventEmitter } from 'node:events';
import { noop } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { LIMITS } from '../../common/limits.js';
import type { Kind, Look, Ping, Surroundings } from './look.js';

// A ping through the app's pool would queue behind its work, keep an idle connection from closing, and hold a connection
// for as long as the server is silent. So these kinds open a connection for each ping, and close it again.

/** A connection of pg or mysql2, or a pool of mysql2. */
interface Connection extends EventEmitter {
  query(text: string, done: (error: Error | null) => void): unknown;
  end(done: () => void): unknown;
  /** Only in mysql2. */
  destroy?(): void;
  /** Only in pg. */
  readonly connection?: { readonly stream?: { destroy(): void } };
}

interface PgPool extends EventEmitter {
  readonly ending: boolean;
  readonly totalCount: number;
  readonly options: object;
  readonly Client: new (options: object) => Connection & { connect(): Promise<unknown> };
}

interface MySqlPool extends Connection {
  readonly _closed: boolean;
  readonly _allConnections: { readonly length: number };
  readonly config: { readonly connectionConfig: object };
}

interface Knex {
  readonly client: EventEmitter & {
    readonly driverName?: string;
    readonly pool?: { numUsed?(): number; numFree?(): number };
    /**
     * Set if the app computes its connection settings in a function. Only Knex's pool calls that function, so pings
     * must use the pool.
     */
    readonly connectionConfigProvider?: unknown;
    readonly config: { readonly connectionPool?: unknown };
    acquireRawConnection(): Promise<Connection>;
  };
  raw(text: string): PromiseLike<unknown>;
}

interface SequelizeManager {
  readonly config: { readonly replication?: { readonly write: object; readonly read: object[] } | false };
  readonly pool: { readonly size?: number; readonly write?: { readonly size: number } };
  connect(config: object): Promise<Connection>;
}

interface Sequelize {
  readonly connectionManager: SequelizeManager;
  getDialect(): string;
  runHooks(name: string, ...args: unknown[]): Promise<unknown>;
  authenticate(options: object): Promise<unknown>;
}

/** The error codes of PostgreSQL and MySQL for "too many connections". */
const SERVER_IS_FULL: readonly unknown[] = [
  '53300',
  'ER_CON_COUNT_ERROR',
  'ER_TOO_MANY_USER_CONNECTIONS',
  'ER_USER_LIMIT_REACHED',
];

export const SQL_POOLS: readonly Kind[] = [
  { members: ['waitingCount', 'Client', 'query'], follow: followPg },
  { members: ['_allConnections', 'getConnection', 'config'], follow: followMySql },
  { members: ['queryBuilder', 'client', 'raw', 'destroy'], follow: followKnex },
  { members: ['authenticate', 'connectionManager'], follow: followSequelize },
];

function followPg(pool: PgPool, { over }: Surroundings): () => Look {
  const answers = new AppAnswers(pool, over);
  // `readyForQuery` shows that the server finished its answer. Some callers release a client in mid-query without
  // passing an error.
  answers.on('release', (error, client) => !error && (client as { readyForQuery?: boolean }).readyForQuery === true);
  answers.on('remove', () => false);
  const ping = pingApart(
    async (own) => {
      const client = own(new pool.Client(pool.options));
      await client.connect();
      return client;
    },
    () => pool.totalCount > 0,
  );
  return () => (pool.ending ? 'closed' : answers.or(ping));
}

/**
 * An empty mysql2 pool does not expose its connection class, so each ping creates a pool of its own. The config is
 * copied, because that pool modifies it.
 */
function followMySql(pool: MySqlPool): () => Look {
  const Pool = pool.constructor as new (options: object) => MySqlPool;
  const ping = pingApart(
    (own) => {
      const config = Object.assign(copyOf(pool.config), { connectionConfig: copyOf(pool.config.connectionConfig) });
      return Promise.resolve(own(new Pool({ config })));
    },
    () => pool._allConnections.length > 0,
  );
  return () => (pool._closed ? 'closed' : ping);
}

function followKnex(knex: Knex, { over }: Surroundings): () => Look {
  const { client } = knex;
  const answers = new AppAnswers(client, over);
  answers.on('query-response', () => true);
  answers.on('query-error', () => false);
  const isKnownDriver = ['pg', 'mysql', 'mysql2'].includes(client.driverName ?? '');
  const canConnect = isKnownDriver && !client.connectionConfigProvider && !client.config.connectionPool;
  const hasConnections = (): boolean => (client.pool?.numUsed?.() ?? 0) + (client.pool?.numFree?.() ?? 0) > 0;
  const ping = canConnect
    ? pingApart(async (own) => own(await client.acquireRawConnection()), hasConnections)
    : { send: () => knex.raw(client.driverName === 'oracledb' ? 'select 1 from dual' : 'select 1') };
  return () => (client.pool ? answers.or(ping) : 'closed');
}

function followSequelize(sequelize: Sequelize): () => Look {
  const manager = sequelize.connectionManager;
  // Sequelize's `close()` replaces `getConnection` with an own property that throws.
  const isClosed = (): boolean => Object.hasOwn(manager, 'getConnection');
  if (!['postgres', 'mysql'].includes(sequelize.getDialect()))
    return () => (isClosed() ? 'closed' : { send: () => sequelize.authenticate({ logging: false, useMaster: true }) });
  // Use a stub pool, because a ping's failed connection would otherwise ask the app's pool to destroy it.
  const apart = Object.create(manager, { pool: { value: { destroy: noop } } }) as SequelizeManager;
  const pingOf = (config: object): Ping =>
    pingApart(
      async (own) => {
        // The app's `beforeConnect` hook may fetch the password.
        await sequelize.runHooks('beforeConnect', config);
        return own(await apart.connect(config));
      },
      () => (manager.pool.write?.size ?? manager.pool.size ?? 0) > 0,
    );
  const { config } = manager;
  const servers = config.replication ? [config.replication.write, ...config.replication.read] : [config];
  return () => (isClosed() ? 'closed' : servers.map(pingOf));
}

/**
 * Returns a ping that opens its own connection. `connect` must pass the connection to `own` as early as it can, so that
 * an abort can close it.
 */
function pingApart(
  connect: (own: <T extends Connection>(connection: T) => T) => Promise<Connection>,
  appHasConnections: () => boolean,
): Ping {
  const send = async (signal: AbortSignal): Promise<void> => {
    let owned: Connection | undefined;
    const own = <T extends Connection>(connection: T): T => {
      owned = connection.on('error', noop);
      onAbort(signal, () => destroy(connection));
      return connection;
    };
    try {
      const connection = await connect(own);
      await new Promise<void>((resolve, reject) =>
        connection.query('select 1', (error) => (error ? reject(error) : resolve())),
      );
      // Wait for the close, because the server counts the connection toward its limit until then.
      await new Promise<void>((resolve) => connection.end(() => resolve()));
    } catch (error) {
      if (owned) destroy(owned);
      const { code, parent } = Object(error) as { code?: unknown; parent?: { code?: unknown } };
      // "Too many connections" is not an outage if the app already has connections: the server is up and the app can
      // use it.
      if (!SERVER_IS_FULL.includes(code ?? parent?.code) || !appHasConnections()) throw error;
    }
  };
  return { send, isApart: true };
}

function destroy(connection: Connection): void {
  if (connection.connection?.stream) connection.connection.stream.destroy();
  else if (connection.destroy) connection.destroy();
  else connection.end(noop);
}

function copyOf<T extends object>(object: T): T {
  return Object.assign(Object.create(Object.getPrototypeOf(object) as object) as T, object);
}

/** Tracks whether the app's last query through a pool has just succeeded, in which case no ping is needed. */
class AppAnswers {
  readonly #pool: EventEmitter;
  readonly #over: AbortSignal;
  #answeredAt: number = -Infinity;

  constructor(pool: EventEmitter, over: AbortSignal) {
    this.#pool = pool;
    this.#over = over;
  }

  on(event: string, isAnswer: (...args: unknown[]) => boolean): void {
    const listener = (...args: unknown[]): void => {
      this.#answeredAt = isAnswer(...args) ? performance.now() : -Infinity;
    };
    this.#pool.on(event, listener);
    onAbort(this.#over, () => this.#pool.off(event, listener));
  }

  or(ping: Ping): Look {
    return performance.now() - this.#answeredAt < LIMITS.appAnswer ? 'answering' : ping;
  }
}
