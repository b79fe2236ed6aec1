import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { launch, ROOT } from '../support/processes.js';
import { LEGACY, tsconfig, useSharedProject } from './project.js';

const page = readFileSync(join(ROOT, 'docs/speed.md'), 'utf8');
const [cacheRecipe, flagRecipe] = [...page.matchAll(/^```dockerfile\n([^]*?)^```/gm)].map(([, code]) => code);

const APP_MODULE = `
  import { executionAsyncId } from 'node:async_hooks';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { Injectable, Module } from '@nestjs/common';
  import { ScheduleModule, Timeout } from '@nestjs/schedule';
  import { LifecycleModule } from 'tidewell/nestjs';

  // The image build must end, also if an import keeps the event loop alive.
  setInterval(() => {}, 1000);

  @Injectable() class Sweeper {
    constructor() { console.log('constructed'); }
    @Timeout(1) async sweep() {
      await sleep(1);
      // A promise has an id only while Node's promise hooks, which slow every await, are on.
      console.log('promise hooks are', executionAsyncId() === 0 ? 'off' : 'on');
      await sleep(500);
      console.log('tick done');
    }
    onModuleDestroy() { console.log('closed'); }
  }
  @Module({ imports: [LifecycleModule.forRoot(), ScheduleModule.forRoot()], providers: [Sweeper] })
  export class AppModule {}`;

const MAIN = `
  import { NestFactory } from '@nestjs/core';
  import { AppModule } from './app.module.js';
  void NestFactory.create(AppModule, { logger: false }).then((app) => app.listen(0, '127.0.0.1'));`;

const NEST = ['core@11.2.14', 'common@11.2.14', 'platform-express@11.2.14', 'schedule@6'];
const project = useSharedProject([...NEST.map((name) => `@nestjs/${name}`), 'rxjs', 'typescript@6', '@types/node@20'], {
  'tsconfig.json': tsconfig({ ...LEGACY, skipLibCheck: true, outDir: 'dist' }),
  'src/app.module.ts': APP_MODULE,
  'src/main.ts': MAIN,
});

/** Follows the ENV, RUN and CMD lines of a Dockerfile in the project, with that version of Node. */
function image(dockerfile: string, version: string) {
  project.run('npx', 'tsc');
  const node = project.run('npx', '-y', `node@${version}`, '-p', 'process.execPath').trim();
  const lines = (kind: string) => [...dockerfile.matchAll(new RegExp(`^${kind} (.*)`, 'gm'))].map(([, rest]) => rest);
  const variables = lines('ENV').map((line) => line.replace('/home/node', project.cwd));
  const path = `PATH=${join(node, '..')}:${process.env.PATH}`;
  const output = lines('RUN').map((command) => project.run('env', path, ...variables, 'sh', '-c', command));
  const [, ...args] = JSON.parse(lines('CMD')[0]);
  async function stopDuringTick(...more: string[]) {
    const run = launch('env', [...variables, ...more, node, ...args], { cwd: project.cwd });
    await run.said('promise hooks');
    run.child.kill();
    return { exit: await run.exit, lines: run.lines(), stderr: run.stderr };
  }
  return { buildOutput: output.join(''), stopDuringTick };
}

it.each(['22.23.3', '24.21.0'])(
  'starts on Node %s from the compile cache that the image build made',
  async (version) => {
    const { buildOutput, stopDuringTick } = image(cacheRecipe, version);
    const { exit, stderr } = await stopDuringTick('NODE_DEBUG_NATIVE=COMPILE_CACHE');
    const accepted = stderr.split('\n').filter((line) => line.includes('was accepted'));
    const files = [
      'dist/app.module.js',
      'tidewell/dist/shared/core.js',
      '@nestjs/core/nest-factory.js',
      'express/lib/express.js',
    ];
    const missed = files.filter((file) => !accepted.some((line) => line.includes(file)));
    expect({ buildOutput, exit, missed }).toEqual({ buildOutput: '', exit: 0, missed: [] });
  },
);

it.each([
  ['with', flagRecipe, 'off'],
  ['without', 'CMD ["node", "dist/main.js"]', 'on'],
])('finishes a tick on Node 22 %s async context frames', async (_, dockerfile, hooks) => {
  const { exit, lines } = await image(dockerfile, '22.23.3').stopDuringTick();
  expect([exit, ...lines]).toEqual([0, 'constructed', `promise hooks are ${hooks}`, 'tick done', 'closed']);
});
