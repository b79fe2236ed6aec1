// The newest BullMQ is the project's own, and test/real runs it.
import { expect, it } from 'vitest';
import { redis } from '../real/services.js';
import { node } from '../support/processes.js';
import { usePackedPackage } from './project.js';

const project = usePackedPackage();

const MAIN = `
  require('reflect-metadata');
  const { BullModule } = require('@nestjs/bullmq');
  const { Controller, Get, Module } = require('@nestjs/common');
  const { NestFactory } = require('@nestjs/core');
  const { setTimeout: sleep } = require('node:timers/promises');
  const { Lifecycle } = require('tidewell');
  const { LifecycleModule } = require('tidewell/nestjs');

  let app;
  const waiting = new Map();
  const runJob = (name) => new Promise((done) => { waiting.set(name, done); app.get('BullQueue_jobs').add(name, {}); });
  const processor = async ({ name }) => { console.log(name); waiting.get(name)(); };
  class Pages { async get() { process.kill(process.pid); await sleep(300); await runJob('in the drain'); } }
  Get()(Pages.prototype, 'get', Object.getOwnPropertyDescriptor(Pages.prototype, 'get'));
  Controller()(Pages);
  class AppModule {}
  Module({
    imports: [
      LifecycleModule.forRoot({ logger: false }),
      BullModule.forRoot({ connection: { host: '127.0.0.1', port: Number(process.argv[2]) } }),
      BullModule.registerQueue({ name: 'jobs', processors: [processor] }),
    ],
    providers: [{ provide: 'settings', useFactory: () => sleep(500) }],
    controllers: [Pages],
  })(AppModule);

  (async () => {
    app = await NestFactory.create(AppModule, { logger: false });
    await app.listen(0, '127.0.0.1');
    await runJob('after the start');
    const intake = app.get(Lifecycle).intakes.get('queue:jobs');
    await sleep(200).then(() => intake.pause());
    intake.resume();
    await runJob('after a hold');
    await fetch(await app.getUrl(), { headers: { connection: 'close' } });
  })();`;

/** A worker that is made by hand, and whose job has begun before Tidewell can find it. */
const BY_HAND = `
  const { Queue, Worker } = require('bullmq');
  const { setTimeout: sleep } = require('node:timers/promises');
  const connection = { host: '127.0.0.1', port: Number(process.argv[2]) };
  async function onStart(self) {
    await new Queue('mail', { connection }).addBulk([{ name: 'first' }, { name: 'second' }]);
    await new Promise((begun) => (self.worker = new Worker('mail', async ({ name }) => { begun(); await sleep(2500); console.log(name); }, { connection })));
  }
  const providers = [{ provide: 'jobs', useFactory: () => ({}), onStart, onShutdown: () => console.log('closed') }];
  require('tidewell').bootstrap({ module: class AppModule {}, providers }).then((app) => app.stop());`;

it.each(['3.0.0', '5.0.0', '5.66.0'])('pauses, resumes and drains workers on BullMQ %s', async (version) => {
  const nest = ['core@11.2.14', 'common@11.2.14', 'platform-express@11.2.14', 'bullmq@11.0.5'];
  const packages = [...nest.map((name) => `@nestjs/${name}`), 'rxjs', `bullmq@${version}`];
  const { cwd } = project(['--ignore-scripts', ...packages], { 'main.cjs': MAIN, 'by-hand.cjs': BY_HAND });
  const run = node(['main.cjs', String(await redis())], { cwd, timeout: 60_000 });
  expect([await run.exit, ...run.lines()]).toEqual([0, 'after the start', 'after a hold', 'in the drain']);
  const byHand = node(['by-hand.cjs', String(await redis())], { cwd, timeout: 60_000 });
  expect([await byHand.exit, ...byHand.lines()]).toEqual([0, 'first', 'closed']);
});
