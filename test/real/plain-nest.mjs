// The shop of examples/nestjs without Tidewell, with the best that Nest offers: shutdown hooks on, the database in a
// global module and closed in the last hook, and a readiness route that fails through terminus's delay.
import { Controller, Get, Inject, Module } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const { Database } = require('../../build/examples/nestjs/shop/database.js');
const { takePayments } = require('../../build/examples/nestjs/shop/payments.controller.js');
const { ShopModule } = require('../../build/examples/nestjs/shop/shop.module.js');

Database.prototype.onModuleInit = Database.prototype.open;
Database.prototype.onApplicationShutdown = Database.prototype.close;

class Readiness {
  constructor(health) {
    this.health = health;
  }
  check() {
    return this.health.check([]);
  }
}
Get('readyz')(Readiness.prototype, 'check', Object.getOwnPropertyDescriptor(Readiness.prototype, 'check'));
Inject(HealthCheckService)(Readiness, undefined, 0);
Controller()(Readiness);

class AppModule {}
const terminus = TerminusModule.forRoot({ gracefulShutdownTimeoutMs: Number(process.env.DRAIN_DELAY) });
Module({ imports: [ConfigModule.forRoot({ isGlobal: true }), ShopModule, terminus], controllers: [Readiness] })(
  AppModule,
);

const app = await NestFactory.create(AppModule);
await takePayments(app);
await app.enableShutdownHooks(undefined, { useProcessExit: true }).listen(process.env.PORT, '127.0.0.1');
