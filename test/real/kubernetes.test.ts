import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { statusOf } from '../real/services.js';
import { sleep, until } from '../support/index.js';
import { node, program, script, temporary } from '../support/processes.js';

const POD = { env: { KUBERNETES_SERVICE_HOST: 'cluster' } };

function logged(
  providers: string,
  { options = '', then = 'app.stop()', path = join(temporary(), 'termination-log') } = {},
) {
  const run = script(
    `bootstrap(root(${providers}), { terminationLog: '${path}', ${options} }).then(async (app) => ${then})`,
  );
  return Object.assign(run, { message: () => (existsSync(path) ? readFileSync(path, 'utf8') : undefined) });
}

describe('the termination message', () => {
  it('has the cause of a failed start, masked and within 4 KB', async () => {
    const failing = (name: string) =>
      `part('${name}', [], { onStart() { throw new Error('redis://:secret@cache ' + '€'.repeat(9000)); } })`;
    const run = logged(['a', 'b', 'c', 'd'].map(failing).join());
    expect([await run.exit, run.message()]).toEqual([
      1,
      expect.stringMatching(/^start .*a\.onStart failed .*: redis:\/\/:\*\*\*@cache €/),
    ]);
    expect([Buffer.byteLength(run.message()!) <= 4096, run.message()!.includes('\ufffd')]).toEqual([true, false]);
  });

  it('has a wiring mistake', async () => {
    const run = logged(`part('api', ['db'])`);
    expect([await run.exit, run.message()]).toEqual([1, expect.stringContaining('TIDEWELL_MISSING_PROVIDER')]);
  });

  it('has the error of a Nest constructor that throws before the options are known', async () => {
    const path = join(temporary(), 'termination-log');
    const run =
      script(`const imports = [require('tidewell/nestjs').LifecycleModule.forRoot({ terminationLog: '${path}' })];
      class Settings { constructor() { throw new Error('PORT is missing'); } }
      require('@nestjs/core').NestFactory.createApplicationContext({ module: class AppModule {}, imports, providers: [Settings] }, { logger: false })`);
    expect([await run.exit, readFileSync(path, 'utf8')]).toEqual([
      1,
      expect.stringMatching(/PORT is missing[^]*Settings/),
    ]);
  });

  it('names a slow hook at once, and is taken back if the stop then ends cleanly', async () => {
    const run = logged(`part('db', [], { onShutdown: () => require('events').once(process.stdin.resume(), 'end') })`, {
      options: 'slowHookAfter: 20',
    });
    expect(await until(run.message)).toMatch(/^shutdown db.onShutdown is still running/);
    run.child.stdin!.end();
    expect([await run.exit, run.message()]).toEqual([0, '']);
  });

  it.each([
    [1, 'The stop followed a failed liveness check: stuck\n'],
    [2, undefined],
  ])('after %d liveness checks, of which the first failed, is %j', async (checks, message) => {
    const then = `{ let runs = 0; app.health.addLiveness('stuck', () => runs++ > 0); while (runs < ${checks}) await app.health.liveness(); app.stop(); }`;
    const run = logged('', { then });
    expect([await run.exit, run.message()]).toEqual([0, message]);
  });

  it('changes nothing if its file cannot be written', async () => {
    const run = logged(`part('db', [], { onShutdown: { run: never, timeout: 20 } })`, {
      path: '/dev/null/termination-log',
    });
    expect([await run.exit, run.log().at(-1)]).toEqual([124, expect.stringContaining('db.onShutdown')]);
  });
});

describe('after a crash, with a request from before it running,', () => {
  async function crash(spawnOptions: object) {
    const run = script(
      `bootstrap(root(), { drainDelay: 100, drainTimeout: 4000 }).then(({ servers }) => servers.listen(require('http').createServer(({ url }, reply) => {
        if (url === '/ping') return reply.end();
        setImmediate(() => { throw new Error('stray'); });
        process.stdin.resume().on('end', () => reply.end());
      }), { port: 0, host: '127.0.0.1' }))`,
      spawnOptions,
    );
    const port = await run.port();
    const long = statusOf(port, '/long');
    await run.said('Not ready').then(() => sleep(500));
    return { run, long, ping: () => statusOf(port, '/ping') };
  }

  it('a pod listens on, for up to half of the drain', async () => {
    const { run, long, ping } = await crash(POD);
    expect(await ping()).toBe(200);
    await expect.poll(ping, { timeout: 10_000 }).toBe(0);
    run.child.stdin!.end();
    expect([await long, await run.exit]).toEqual([200, 1]);
  });

  it('any other process closes its listener after the delay', async () => {
    expect(await (await crash({})).ping()).toBe(0);
  });
});

describe('tidewell/register', () => {
  const registered = (source: string) => node(['--import', 'tidewell/register', program(source)]);
  const nest = (imports: string) => `
    const { NestFactory } = require('@nestjs/core');
    NestFactory.createApplicationContext({ module: class AppModule {}, imports: [${imports}] }, { logger: false })
      .then((app) => say(app.get(Lifecycle).state));`;

  it('adds the module to a Nest app', async () => {
    const run = registered(nest(''));
    expect([await run.exit, run.stdout, run.stderr]).toEqual([0, 'running\n', '']);
  });

  it('leaves an app that imports the module to its own options', async () => {
    const logger = `{ info: (_, text) => text === 'Starting' && say(text), warn() {}, error() {} }`;
    const run = registered(nest(`require('tidewell/nestjs').LifecycleModule.forRoot({ logger: ${logger} })`));
    expect([await run.exit, run.stdout, run.stderr]).toEqual([0, 'Starting\nrunning\n', '']);
  });

  it('takes no signal in a process that makes no Nest app', async () => {
    const run = registered(`say(process.listenerCount('SIGTERM'))`);
    expect([await run.exit, run.stdout, run.stderr]).toEqual([0, '0\n', '']);
  });
});

it("runs the manual's HEALTHCHECK, which fails unless the app answers with 200", async () => {
  const [, command] = /^HEALTHCHECK .*CMD (\[.*\])$/m.exec(readFileSync('docs/deploying.md', 'utf8'))!;
  const app =
    script(`bootstrap(root(part('db', [], { onStart: stay })), { health: { port: 0, host: '127.0.0.1' } }).then(({ health }) => {
    let runs = 0;
    health.addLiveness('once', () => runs++ === 0);
    say('up');
  })`);
  const env = { PORT: String(await app.said('up\n').then(app.port)) };
  const check = () => node(JSON.parse(command).slice(1), { env }).exit;
  const codes = [await check(), await check()];
  app.child.kill();
  await app.exit;
  expect([...codes, await check()]).toEqual([0, 1, 1]);
});
