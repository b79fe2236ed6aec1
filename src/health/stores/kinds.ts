import { LIMITS } from '../../common/limits.js';
import type { Kind, Look, Surroundings } from './look.js';
import { REDIS_CLIENTS } from './redis.js';
import { SQL_POOLS } from './sql-pools.js';

interface DataSource {
  readonly isInitialized: boolean;
  readonly options: { readonly type: string };
  readonly driver: {
    /**
     * `master` and `slaves` are PostgreSQL's pools, `pool` and `poolCluster` are MySQL's, and `queryRunner` has
     * MongoDB's client.
     */
    readonly master?: object;
    readonly slaves?: object[];
    readonly pool?: object;
    readonly poolCluster?: { readonly _nodes: Record<string, { readonly pool: object }> };
    readonly queryRunner?: { readonly databaseConnection?: object };
  };
  query(text: string): Promise<unknown>;
}

interface MikroConnection {
  /** For SQL databases before MikroORM 7, the Knex instance. It is created on first use. */
  readonly client?: object;
  readonly getKnex?: unknown;
  checkConnection(): Promise<{ ok: boolean; error?: unknown }>;
}

interface MikroOrm {
  readonly driver: { readonly replicas?: MikroConnection[]; getConnection(type: 'write'): MikroConnection };
}

interface MongoClient {
  readonly topology?: { readonly description: { readonly hasKnownServers: boolean } };
  db(name: string): { command(command: object, options: object): Promise<unknown> };
}

interface Mongoose {
  readonly readyState: number;
  readonly _hasOpened?: boolean;
  getClient(): MongoClient;
}

interface Prisma {
  readonly _activeProvider?: string;
  $queryRawUnsafe(text: string): Promise<unknown>;
  $runCommandRaw(command: object): Promise<unknown>;
}

interface Kysely {
  selectNoFrom(select: (builder: { lit(value: number): { as(name: string): unknown } }) => unknown): {
    execute(): Promise<unknown>;
  };
}

const KYSELY: readonly string[] = ['selectNoFrom', 'introspection', 'destroy'];
const PING: object = { ping: 1 };
const ONE_ROW: Readonly<Record<string, string>> = { oracle: 'SELECT 1 FROM DUAL', sap: 'SELECT 1 FROM DUMMY' };

const KINDS: readonly Kind[] = [
  ...SQL_POOLS,
  ...REDIS_CLIENTS,
  kind(['createQueryRunner', 'getRepository', 'driver'], lookAtTypeOrm),
  kind(['checkConnection', 'em'], lookAtMikroOrm),
  kind(['openUri', 'readyState'], lookAtMongoose),
  kind(['db', 'startSession', 'watch', 'bsonOptions'], lookAtMongoClient),
  kind(['$connect', '$transaction'], (prisma: Prisma) => ({
    send: () =>
      prisma._activeProvider === 'mongodb' ? prisma.$runCommandRaw(PING) : prisma.$queryRawUnsafe('SELECT 1'),
  })),
  kind(KYSELY, (kysely: Kysely) => ({
    send: () => kysely.selectNoFrom((builder) => builder.lit(1).as('one')).execute(),
  })),
  // postgres.js
  kind(['unsafe', 'begin', 'listen', 'end'], (sql: { unsafe(text: string): unknown }) => ({
    send: () => sql.unsafe('select 1'),
  })),
];

/**
 * Clients that only wrap another client: Drizzle, and the promise API of mysql2. `inner` is the property with the
 * wrapped client.
 */
const WRAPPERS: readonly (readonly [members: readonly string[], inner: string])[] = [
  [['$client', '$with', 'select'], '$client'],
  [['pool', 'getConnection', 'Promise'], 'pool'],
];

/**
 * Whether the client keeps its pool private, as Kysely does. If discovery also finds that pool, it probes only the
 * pool.
 */
export function hidesPool(client: object): boolean {
  return hasMembers(client, KYSELY);
}

export function isPool(client: object): boolean {
  return SQL_POOLS.some(({ members }) => hasMembers(client, members));
}

/** Returns the client that a wrapper is built on, or else the value itself. */
export function unwrapped(value: object): object {
  const key = WRAPPERS.find(([members]) => hasMembers(value, members))?.[1];
  const inner: unknown = key && Reflect.get(value, key);
  return isObject(inner) ? unwrapped(inner) : value;
}

export function kindOf(value: object): Kind | undefined {
  return KINDS.find(({ members }) => hasMembers(value, members));
}

/** Whether the value is an object or a function. The clients of Knex and postgres.js are functions. */
export function isObject(value: unknown): value is object {
  return Object(value) === value;
}

/**
 * Returns a function that inspects a client of any known kind. Listeners are attached once per client, and removed when
 * `over` aborts.
 */
export function createLookAt(over: AbortSignal): Surroundings['lookAt'] {
  const looks = new WeakMap<object, (() => Look) | undefined>();
  const lookAt = (client: unknown): Look | undefined => {
    if (!isObject(client)) return undefined;
    if (!looks.has(client)) looks.set(client, kindOf(client)?.follow(client as never, { over, lookAt }));
    return looks.get(client)?.();
  };
  return lookAt;
}

function kind<Client>(members: readonly string[], look: (client: Client, surroundings: Surroundings) => Look): Kind {
  return { members, follow: (client, surroundings) => () => look(client, surroundings) };
}

function hasMembers(value: object, members: readonly string[]): boolean {
  return members.every((member) => member in value);
}

function lookAtTypeOrm(source: DataSource, { lookAt }: Surroundings): Look {
  if (!source.isInitialized) return 'closed';
  const { master, slaves = [], pool, poolCluster, queryRunner } = source.driver;
  // Ping each node directly. A MySQL pool cluster permanently removes a server after five failed connections, and pings
  // would count.
  if (poolCluster) return Object.values(poolCluster._nodes).flatMap((node) => lookAt(node.pool) ?? []);
  const primary = lookAt(master ?? pool ?? queryRunner?.databaseConnection);
  if (!primary) return { send: () => source.query(ONE_ROW[source.options.type] ?? 'SELECT 1') };
  return [primary, ...slaves.flatMap((replica) => lookAt(replica) ?? [])];
}

/** Inspects MikroORM without connecting, because its `connect()` would create a missing database. */
function lookAtMikroOrm({ driver }: MikroOrm, { lookAt }: Surroundings): Look {
  return [driver.getConnection('write'), ...(driver.replicas ?? [])].map((connection) => {
    if (connection.getKnex && !connection.client) return 'closed';
    // Check `error`, not `ok`: a connection that the app has not opened yet has `ok: false` and no error.
    const send = async (): Promise<void> => {
      const { error } = await connection.checkConnection();
      if (error) throw error as Error;
    };
    return lookAt(connection.client) ?? { send };
  });
}

function lookAtMongoose(mongoose: Mongoose): Look {
  if (mongoose.readyState === 1) return lookAtMongoClient(mongoose.getClient());
  return mongoose.readyState === 0 && !mongoose._hasOpened ? 'closed' : 'disconnected';
}

/**
 * MongoDB's driver has no `topology` until its first command connects it. From then on, it monitors the servers itself.
 */
function lookAtMongoClient(client: MongoClient): Look {
  if (!client.topology) return 'closed';
  if (!client.topology.description.hasKnownServers) return 'disconnected';
  return { send: () => client.db('admin').command(PING, { timeoutMS: LIMITS.queuedPing }), isConnected: true };
}
