import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { node, ROOT } from '../support/processes.js';
import { LEGACY, tsconfig, useSharedProject } from './project.js';

const BASE = `
  import { Injectable, Module } from '@nestjs/common';
  import { NestFactory } from '@nestjs/core';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { LifecycleModule } from 'tidewell/nestjs';

  @Injectable() export class Database {
    async work(name: string) { console.log(name, 'began'); await sleep(300); console.log(name, 'done'); }
    onModuleDestroy() { console.log('closed'); }
  }
  export async function run(imports: any[], provider: any) {
    @Module({ imports: [LifecycleModule.forRoot(), ...imports], providers: [Database, provider] }) class AppModule {}
    await (await NestFactory.create(AppModule, { logger: ['warn', 'error'] })).listen(0, '127.0.0.1');
  }`;

const TICKS = `
  import { Injectable } from '@nestjs/common';
  import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
  import { ScheduleModule, Timeout } from '@nestjs/schedule';
  import { Database, run } from './base.js';

  @Injectable() class Sweeper {
    constructor(readonly db: Database, readonly events: EventEmitter2) {}
    @Timeout(1) async sweep() { await this.db.work('tick'); this.events.emit('swept'); }
    @OnEvent('swept') swept() { return this.db.work('listener'); }
  }
  void run([ScheduleModule.forRoot(), EventEmitterModule.forRoot()], Sweeper);`;

const SQS = `
  import { SQSClient } from '@aws-sdk/client-sqs';
  import { Injectable } from '@nestjs/common';
  import { SqsMessageHandler, SqsModule } from '@ssut/nestjs-sqs';
  import { Database, run } from './base.js';

  @Injectable() class Invoices {
    constructor(readonly db: Database) {}
    @SqsMessageHandler('invoices') async handle(message: unknown) { await this.db.work('message'); return message; }
  }
  const endpoint = process.argv[2];
  const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
  const sqs = new SQSClient({ endpoint, region: 'local', defaultsMode: 'standard', credentials, md5: false });
  void run([SqsModule.register({ consumers: [{ name: 'invoices', queueUrl: endpoint + '/1/invoices', sqs }] })], Invoices);`;

const OBSERVE = `
  import { Injectable } from '@nestjs/common';
  import { createObserveModule } from '@nestjs/observe';
  import { run } from './base.js';

  @Injectable() class Greeter {}
  const options = { endpoint: process.argv[2], appKey: 'test', appSecret: 'test', serviceId: 'test' };
  void run([createObserveModule().ObserveModule.forRoot(options)], Greeter).then(() => console.log('up'));`;

const NEST = [
  'core@11.2.14',
  'common@11.2.14',
  'platform-express@11.2.14',
  'schedule@6',
  'event-emitter@3',
  'observe@0.3',
];
const project = useSharedProject(
  [
    ...NEST.map((name) => `@nestjs/${name}`),
    ...'@ssut/nestjs-sqs@3 @aws-sdk/client-sqs@3 rxjs esbuild typescript@6 @types/node@20'.split(' '),
  ],
  {
    'tsconfig.json': tsconfig({ ...LEGACY, skipLibCheck: true, noCheck: true }),
    'src/base.ts': BASE,
    'src/ticks.ts': TICKS,
    'src/sqs.ts': SQS,
    'src/observe.ts': OBSERVE,
  },
);

async function stopAt(line: string, ...args: string[]) {
  const run = node(args, { cwd: project.cwd, env: { NODE_NO_WARNINGS: '1' } });
  await run.said(line);
  run.child.kill();
  return [await run.exit, ...run.lines()];
}

it.each([[[]], [['--minify']]])(
  'finishes ticks and listeners in an app that esbuild bundled with %o',
  async (flags) => {
    const optional = ['@nestjs/microservices', '@nestjs/websockets', 'class-validator', 'class-transformer'];
    const externals = optional.map((name) => `--external:${name}`);
    project.run('npx', 'tsc');
    project.run(
      'npx',
      'esbuild',
      'out/ticks.js',
      '--bundle',
      '--platform=node',
      '--outfile=app.cjs',
      ...externals,
      ...flags,
    );
    expect(await stopAt('tick began', 'app.cjs')).toEqual([
      0,
      'tick began',
      'tick done',
      'listener began',
      'listener done',
      'closed',
    ]);
  },
);

it('finishes and deletes the message of @ssut/nestjs-sqs, and asks for no other', async () => {
  const calls: string[] = [];
  const queue = createServer((request, reply) => {
    calls.push(String(request.headers['x-amz-target']));
    reply.end(JSON.stringify({ Messages: [{ MessageId: '1', ReceiptHandle: '1', Body: 'invoice' }] }));
  });
  await once(queue.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void queue.close());
  project.run('npx', 'tsc');
  const outcome = await stopAt('message began', 'out/sqs.js', `http://127.0.0.1:${(queue.address() as any).port}`);
  expect(outcome).toEqual([0, 'message began', 'message done', 'closed']);
  expect(calls).toEqual(['AmazonSQS.ReceiveMessage', 'AmazonSQS.DeleteMessage']);
});

it.each(['cjs', 'mjs'])("starts from a .%s bundle with Node's compile cache, by the manual's recipe", async (kind) => {
  const page = readFileSync(join(ROOT, 'docs/inspecting.md'), 'utf8').split('## A faster start')[1];
  const [[, forCjs], [, launcher], [, forMjs]] = page.matchAll(/^```(?:sh|js)\n([^]*?)^```/gm);
  project.run('npx', 'tsc');
  const start = kind === 'cjs' ? launcher : launcher.replace("require('./dist/app.cjs')", "import('./dist/app.mjs')");
  project.run('sh', '-c', (kind === 'cjs' ? forCjs : forMjs).replace('dist/main.js', 'out/ticks.js'));
  writeFileSync(join(project.cwd, 'start.cjs'), start);
  expect((await stopAt('tick began', 'start.cjs')).slice(0, 3)).toEqual([0, 'tick began', 'tick done']);
});

it('has nothing to warn of in an app with @nestjs/observe', async () => {
  const collector = createServer((_, reply) => reply.end('{}')).listen(0, '127.0.0.1');
  onTestFinished(() => collector.close().closeAllConnections());
  await once(collector, 'listening');
  project.run('npx', 'tsc');
  const [exitCode, ...lines] = await stopAt(
    'up',
    'out/observe.js',
    `http://127.0.0.1:${(collector.address() as any).port}`,
  );
  expect([exitCode, lines.filter((line) => String(line).includes('not drained'))]).toEqual([0, []]);
});
