// A NestJS app that does not mention Tidewell, set up as well as plain Nest can be: it closes its pool in the last hook.
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Dependencies, Get, Module, Query } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';

class Database {
  pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 4 }).on('error', () => {});
  async onApplicationShutdown() {
    await this.pool.end();
  }
}

class Orders {
  constructor(database) {
    this.pool = database.pool;
  }
  /** Reads, waits as if for another service, and writes. */
  async order(ms) {
    await this.pool.query('select 1');
    await sleep(Number(ms));
    await this.pool.query('select 2');
  }
  readyz() {}
}
Controller()(Orders);
Dependencies(Database)(Orders);
Query('ms')(Orders.prototype, 'order', 0);
const routes = process.env.NODE_OPTIONS ? ['order'] : ['order', 'readyz'];
for (const name of routes) Get(name)(Orders.prototype, name, Object.getOwnPropertyDescriptor(Orders.prototype, name));

class AppModule {}
Module({ controllers: [Orders], providers: [Database] })(AppModule);

const app = await NestFactory.create(AppModule);
await app.enableShutdownHooks().listen(3000);
