import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/processes.js';
import { usePackedPackage } from './project.js';

const project = usePackedPackage();

const NEST = `core@11.2.14 common@11.2.14 testing@11.2.14 platform-express@11.2.14 microservices@11.2.12 websockets@11.2.12
  platform-fastify@11.2.8 platform-socket.io@11.2.12 platform-ws@11.2.6 bull@11.0.5 bullmq@11.0.5 terminus@11.1.1`;
const PACKAGES = [
  ...NEST.split(/\s+/).map((name) => `@nestjs/${name}`),
  ...'@nestjs/schedule@6 @nestjs/event-emitter@3 @nestjs/graphql@13 @nestjs/apollo@13 @nestjs/mercurius@13'.split(' '),
  ...'bull@4 bullmq@5 ioredis@5 nats@2 mqtt amqplib amqp-connection-manager @grpc/grpc-js @grpc/proto-loader pg'.split(
    ' ',
  ),
  ...'graphql@16 @apollo/server@5 @as-integrations/express5 mercurius@16 socket.io-client ws rxjs vitest@4.1'.split(
    ' ',
  ),
];

const CONFIG = `export default {
  oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: { testTimeout: 60000, hookTimeout: 120000, maxWorkers: 2 },
};`;

it("passes the adapter's own tests on NestJS 11, with real brokers", () => {
  const inFolder = (folder: string) => readdirSync(join(ROOT, folder)).map((name) => `${folder}/${name}`);
  const paths = [
    ...inFolder('test/adapters/nestjs'),
    ...inFolder('test/support'),
    'test/real/services.ts',
    'test/real/nestjs-brokers.test.ts',
  ];
  const files = Object.fromEntries(paths.map((path) => [path, readFileSync(join(ROOT, path), 'utf8')]));
  const { run } = project(PACKAGES, { ...files, 'vitest.config.mjs': CONFIG });
  expect(run('npx', 'vitest', 'run')).toMatch(/Tests +\d\d+ passed \(/);
});
