// The newest NestJS 12 is the project's own, and the newest 11 has a file to itself.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/processes.js';
import { usePackedPackage } from './project.js';

const project = usePackedPackage();

const CORE = ['core', 'common', 'testing', 'platform-express'];
/** These have no 12.0.0. */
const OTHERS = ['microservices', 'websockets', 'platform-fastify', 'platform-socket.io'];

/** The lowest and the highest version of each major, with the packages that go with it. */
const VERSIONS = {
  '10.0.0': 'platform-ws@10.0.0 schedule@3.0.4 event-emitter@2.1.1 terminus@10.3.0',
  '10.4.22': 'platform-ws@10.4.22 schedule@4.1.2 event-emitter@2.1.1 terminus@10.3.0',
  '11.0.0': 'platform-ws@11.0.5 schedule@5.0.1 event-emitter@3.1.0 terminus@11.1.1',
  '12.0.0': 'platform-ws@12.0.1 schedule@12.0.2 event-emitter@12.0.3 terminus@12.2.0',
};

/** These use what the older versions do not have. */
const TOO_NEW = /answers a POST|addCronJob/;

const CONFIG = `export default {
  oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: { testNamePattern: /^(?!.*(${TOO_NEW.source}))/, testTimeout: 60000, maxWorkers: 3, exclude: ['**/node_modules/**', '**/{sockets,transports}.test.ts'] },
};`;

it.each(Object.entries(VERSIONS))("passes the adapter's own tests on NestJS %s", (version, extras) => {
  const paths = ['test/adapters/nestjs', 'test/support'].flatMap((folder) =>
    readdirSync(join(ROOT, folder)).map((name) => `${folder}/${name}`),
  );
  const files = Object.fromEntries(paths.map((path) => [path, readFileSync(join(ROOT, path), 'utf8')]));
  const packages = [
    ...CORE.map((name) => `${name}@${version}`),
    ...OTHERS.map((name) => `${name}@${version.replace('12.0.0', '12.0.1')}`),
    ...extras.split(' '),
  ].map((name) => `@nestjs/${name}`);
  // The first release of a major may still name the one before as its peer.
  const flags = version.endsWith('.0.0') ? ['--legacy-peer-deps'] : [];
  const { run } = project([...flags, ...packages, 'rxjs', 'vitest@4.1'], { ...files, 'vitest.config.mjs': CONFIG });
  expect(run('npx', 'vitest', 'run')).toMatch(/Tests +\d\d+ passed \|/);
});

it('installs beside old versions of its optional peers, and refuses one only when it is used', () => {
  const main = `const { bootstrap } = require('tidewell');
    const { ControlModule, files } = require('tidewell/control');
    bootstrap({ module: class App {}, imports: process.argv[2] ? [ControlModule.forRoot({ sources: [files('.')] })] : [] });`;
  const { attempt } = project(['chokidar@3', 'fastify@3', 'rxjs@6', '@grpc/grpc-js@1.9'], { 'main.cjs': main });
  expect(attempt('node', 'main.cjs').status).toBe(0);
  expect(attempt('node', 'main.cjs', 'watch')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('files() needs chokidar 4.0.0 or later, and found 3.'),
  });
});
