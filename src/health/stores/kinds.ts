import { attempt, noop } from '../../common/async/promises.js';
import { settlesWithin } from '../../common/async/waits.js';
import { LIMITS } from '../../common/limits.js';
import { timeoutError } from '../../lifecycle/index.js';

/** Fails, or gives false, if the store is down. */
export type Ping = () => unknown;

interface Kind {
  /** A store is known by its members, so that no package is imported, and a bundler may rename its class. */
  readonly members: readonly string[];
  readonly pingOf: (store: never) => Ping;
}

interface PgPool {
  readonly idleCount: number;
  readonly waitingCount: number;
  readonly totalCount: number;
  readonly options: { readonly max: number };
  readonly Client: new (
    options: object,
  ) => Record<'connect' | 'query' | 'end' | 'on', (...args: unknown[]) => Promise<unknown>>;
  query(text: string): Promise<unknown>;
}

interface DataSource {
  readonly options: { readonly type: string };
  readonly driver: { readonly master?: object; readonly queryRunner?: { databaseConnection: { db(): MongoDb } } };
  query(text: string): Promise<unknown>;
}

interface MongoDb {
  command(command: object): Promise<unknown>;
}

interface MikroOrm {
  connect(): Promise<unknown>;
  checkConnection(): Promise<{ ok: boolean; error?: unknown }>;
}

interface Prisma {
  readonly _activeProvider?: string;
  $queryRawUnsafe(text: string): Promise<unknown>;
  $runCommandRaw(command: object): Promise<unknown>;
}

interface Redis {
  readonly status?: string;
  readonly isReady?: boolean;
  readonly commandQueue?: { peekFront(): { command: { name: string } } | undefined };
  ping(): Promise<unknown>;
}

const PG_POOL: readonly string[] = ['waitingCount', 'Client', 'query'];
const PING: object = { ping: 1 };
const ONE_ROW: Readonly<Record<string, string>> = { oracle: 'SELECT 1 FROM DUAL', sap: 'SELECT 1 FROM DUMMY' };
const BLOCKS: RegExp = /^(b[lrz]|xread)/;

const KINDS: readonly Kind[] = [
  { members: PG_POOL, pingOf: (pool: PgPool) => () => pingPg(pool) },
  { members: ['createQueryRunner', 'getRepository', 'driver'], pingOf: typeOrm },
  { members: ['checkConnection', 'em'], pingOf: (orm: MikroOrm) => queued(() => pingMikroOrm(orm)) },
  {
    members: ['authenticate', 'connectionManager'],
    pingOf: (sequelize: { authenticate(options: object): unknown }) =>
      queued(() => sequelize.authenticate({ logging: false })),
  },
  {
    members: ['openUri', 'readyState'],
    pingOf: (mongoose: { readyState: number; db: MongoDb }) =>
      queued(() => mongoose.readyState === 1 && mongoose.db.command(PING)),
  },
  {
    members: ['$connect', '$transaction'],
    pingOf: (prisma: Prisma) =>
      queued(() =>
        prisma._activeProvider === 'mongodb' ? prisma.$runCommandRaw(PING) : prisma.$queryRawUnsafe('SELECT 1'),
      ),
  },
  { members: ['ping', 'defineCommand', 'status'], pingOf: (redis: Redis) => () => pingIoRedis(redis) },
  {
    members: ['ping', 'isReady', 'isOpen'],
    pingOf: (redis: Redis) => queued(() => redis.isReady === true && redis.ping()),
  },
];

export function pingOf(value: object): Ping | undefined {
  return KINDS.find(({ members }) => hasMembers(value, members))?.pingOf(value as never);
}

function hasMembers(value: object, members: readonly string[]): boolean {
  return members.every((member) => member in value);
}

/** A pool that is full would have the ping wait behind its work, so that gets a connection of its own. */
async function pingPg(pool: PgPool): Promise<void> {
  const hasRoom = pool.waitingCount === 0 && (pool.idleCount > 0 || pool.totalCount < pool.options.max);
  if (hasRoom) return void (await pool.query('select 1'));
  const client = new pool.Client(pool.options);
  void client.on('error', noop);
  try {
    await client.connect();
    await client.query('select 1');
  } finally {
    client.end().catch(noop);
  }
}

function typeOrm(source: DataSource): Ping {
  const { options, driver } = source;
  const query = queued(() =>
    options.type === 'mongodb'
      ? (driver.queryRunner?.databaseConnection.db().command(PING) ?? false)
      : source.query(ONE_ROW[options.type] ?? 'SELECT 1'),
  );
  return () => (driver.master && hasMembers(driver.master, PG_POOL) ? pingPg(driver.master as PgPool) : query());
}

/** It connects with its first query, and is not ok until then. */
async function pingMikroOrm(orm: MikroOrm): Promise<boolean> {
  const { ok, error } = await orm.checkConnection();
  if (ok || error) return ok;
  await orm.connect();
  return (await orm.checkConnection()).ok;
}

/** One that connects lazily has not been asked to yet, and one that waits in a blocking command cannot answer. */
function pingIoRedis(redis: Redis): unknown {
  if (redis.status !== 'ready') return redis.status === 'wait';
  return BLOCKS.test(redis.commandQueue?.peekFront()?.command.name ?? '') || redis.ping();
}

/** For a pool that cannot be passed. One ping at a time waits in its queue, and until that is overdue the last answer stands. */
function queued(ping: Ping): Ping {
  let pending: { readonly since: number; readonly answer: Promise<boolean> } | undefined;
  let last = Promise.resolve(true);
  const send = (): NonNullable<typeof pending> => {
    const answer = attempt(ping).then((result) => result !== false);
    const settled = (): void => {
      pending = undefined;
      last = answer;
    };
    answer.then(settled, settled);
    return { since: performance.now(), answer };
  };
  return async () => {
    pending ??= send();
    const { since, answer } = pending;
    if (await settlesWithin(answer, LIMITS.storePing)) return answer;
    if (performance.now() - since > LIMITS.queuedPing) throw timeoutError('The ping', LIMITS.queuedPing);
    return last;
  };
}
