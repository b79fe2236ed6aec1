import { MikroORM } from '@mikro-orm/postgresql';
import { drizzle } from 'drizzle-orm/node-postgres';
import { Redis } from 'ioredis';
import knex from 'knex';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { MongoClient } from 'mongodb';
import mongoose from 'mongoose';
import { createPool } from 'mysql2/promise';
import { Pool } from 'pg';
import postgresJs from 'postgres';
import { createClient } from 'redis';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { hasMongoDb, postgres, restartableMariaDb, restartableMongoDb, restartableRedis } from './services.js';

const host = '127.0.0.1';
const ignore = () => undefined;
const urlOf = (port: number) => `postgres://test@${host}:${port}/postgres`;
const pgPool = (port: number) => new Pool({ connectionString: urlOf(port), max: 2 }).on('error', ignore);
const ofPostgres = (port: number) => ({ host, port, username: 'test', database: 'postgres' });
const sleepOn = (seconds: number) => `select pg_sleep(${seconds})`;

export interface StoreUnderTest {
  name: string;
  serve: () => Promise<{ port: number; start(): unknown; stop(): unknown }>;
  /** Makes a client with at most two connections, and opens none. */
  make: (port: number) => any;
  /** Opens a client that does not connect by itself. */
  open?: (client: any) => unknown;
  /** Keeps one connection busy for this many seconds. */
  use: (client: any, seconds: number) => unknown;
  close: (client: any) => unknown;
  /** Whether a client that has not been used is left alone. */
  isLazy?: boolean;
  /** Whether the ping goes through the app's own connections. */
  isShared?: boolean;
  withReplica?: (primary: number, replica: number) => any;
}

export const STORES: StoreUnderTest[] = [
  { name: 'pg', serve: postgres, make: pgPool, use: (pool, s) => pool.query(sleepOn(s)), close: (pool) => pool.end() },
  {
    name: 'Drizzle',
    serve: postgres,
    make: (port) => drizzle(pgPool(port)),
    use: (db, s) => db.execute(sleepOn(s)),
    close: (db) => db.$client.end(),
  },
  {
    name: 'Knex',
    serve: postgres,
    make: (port) => knex({ client: 'pg', connection: urlOf(port), pool: { min: 0, max: 2 }, log: { warn: ignore } }),
    use: (db, s) => db.raw(sleepOn(s)).then(ignore),
    close: (db) => db.destroy(),
  },
  {
    name: 'TypeORM',
    serve: postgres,
    make: (port) => new DataSource({ type: 'postgres', url: urlOf(port), poolSize: 2 }),
    open: (source) => source.initialize(),
    use: (source, s) => source.query(sleepOn(s)),
    close: (source) => source.destroy(),
    isLazy: true,
    withReplica: (primary, replica) =>
      new DataSource({
        type: 'postgres',
        replication: { master: ofPostgres(primary), slaves: [ofPostgres(replica)] },
      }).initialize(),
  },
  {
    name: 'Sequelize',
    serve: postgres,
    make: (port) => new Sequelize(urlOf(port), { logging: false, pool: { max: 2 } }),
    use: (orm, s) => orm.query(sleepOn(s)),
    close: (orm) => orm.close(),
    withReplica: (primary, replica) =>
      new Sequelize({
        dialect: 'postgres',
        logging: false,
        replication: { write: ofPostgres(primary), read: [ofPostgres(replica)] },
      }),
  },
  {
    name: 'MikroORM',
    serve: postgres,
    make: (port) =>
      MikroORM.init({
        clientUrl: urlOf(port),
        connect: false,
        discovery: { warnWhenNoEntities: false },
        pool: { min: 0, max: 2 },
      }),
    use: (orm, s) => orm.em.execute(sleepOn(s)),
    close: (orm) => orm.close(),
    isLazy: true,
    withReplica: (primary, replica) =>
      MikroORM.init({
        clientUrl: urlOf(primary),
        replicas: [{ port: replica }],
        discovery: { warnWhenNoEntities: false },
      }),
  },
  {
    name: 'Kysely',
    serve: postgres,
    make: (port) =>
      new Kysely({
        dialect: new PostgresDialect({ pool: pgPool(port).on('connect', (client) => client.on('error', ignore)) }),
      }),
    use: (db, s) => sql.raw(sleepOn(s)).execute(db),
    close: (db) => db.destroy(),
    isShared: true,
  },
  {
    name: 'postgres.js',
    serve: postgres,
    make: (port) => postgresJs(urlOf(port), { max: 2 }),
    use: (db, s) => db.unsafe(sleepOn(s)).then(ignore),
    close: (db) => db.end({ timeout: 0 }),
    isShared: true,
  },
  {
    name: 'mysql2',
    serve: restartableMariaDb,
    make: (port) => createPool({ host, port, user: 'test', connectionLimit: 2 }),
    use: (pool, s) => pool.query(`select sleep(${s})`),
    close: (pool) => pool.end(),
  },
  {
    name: 'ioredis',
    serve: restartableRedis,
    make: (port) => new Redis({ port, host, lazyConnect: true }).on('error', ignore),
    use: (redis, s) => redis.call('BLPOP', 'none', s),
    close: (redis) => redis.disconnect(),
    isLazy: true,
    isShared: true,
  },
  {
    name: 'node-redis',
    serve: restartableRedis,
    make: (port) => createClient({ socket: { host, port } }).on('error', ignore),
    open: (redis) => redis.connect(),
    use: (redis, s) => redis.blPop('none', s),
    close: (redis) => redis.destroy(),
    isLazy: true,
    isShared: true,
  },
];

const findSlowly = async (db, seconds: number) => {
  await db.collection('notes').insertOne({});
  await db.collection('notes').findOne({ $where: `sleep(${seconds * 1000}) || true` });
};

if (hasMongoDb) {
  const mongoUrl = (port: number) =>
    `mongodb://${host}:${port}/shop?maxPoolSize=2&directConnection=true&heartbeatFrequencyMS=1000`;
  const shared = { serve: restartableMongoDb, isLazy: true, isShared: true, close: (client) => client.close(true) };
  STORES.push(
    {
      ...shared,
      name: 'MongoClient',
      make: (port) => new MongoClient(mongoUrl(port)),
      use: (client, s) => findSlowly(client.db(), s),
    },
    {
      ...shared,
      name: 'Mongoose',
      make: (port) => Object.assign(mongoose.createConnection(), { url: mongoUrl(port) }),
      open: (connection) => connection.openUri(connection.url),
      use: findSlowly,
    },
  );
}
