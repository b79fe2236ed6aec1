import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { freePort } from '../support/processes.js';
import { nest, outcome } from './nest.js';
import { postgres, statusOf } from './services.js';

const POOL = `factory('POOL', async () => ({ onModuleDestroy: () => say('pool closed') }))`;

describe('within NestFactory.create', () => {
  it('names the factory that is slow and not what waits for it, and ends at startTimeout', async () => {
    const run = nest(
      `stay(); await create({ logger, startTimeout: 1500, slowHookAfter: 200 },
        [providing(${POOL}, factory('SCHEMA', never, ['POOL']), factory('REPO', () => say('made'), ['SCHEMA']))]);`,
    );
    expect(await run.exit).toBe(1);
    expect(run.stdout).toMatch(
      /construct SCHEMA is still running after 200 ms[^]*1.5 s. It was waiting for SCHEMA\.[^]*pool closed/,
    );
    expect(run.stdout).not.toMatch(/REPO|made/);
  });

  it('fails, and names a factory that nothing can settle', async () => {
    const run = nest(`await create({ logger }, [providing(factory('SCHEMA', never))]);`);
    expect([await run.exit, run.stdout]).toEqual([
      1,
      expect.stringContaining('waiting for SCHEMA, and nothing is left'),
    ]);
  });

  it("rolls back after a factory has failed, and rejects with that factory's error", async () => {
    const run = nest(
      `const boom = new Error('boom');
      const parts = providing(${POOL}, factory('BAD', () => Promise.reject(boom), ['POOL']), factory('SLOW', () => sleep(300)));
      const before = process.listenerCount('SIGTERM');
      await NestFactory.create(app({ logger: false }, [parts]), { logger: false, abortOnError: false }).catch((error) => say(error === boom));
      say(process.listenerCount('SIGTERM') === before);`,
    );
    expect(await outcome(run)).toEqual([0, 'pool closed', 'closed', 'true', 'true']);
  });

  it('lets a factory finish after a signal, closes what it made, and makes nothing more', async () => {
    const run = nest(
      `const slow = async () => (process.kill(process.pid), await sleep(300), { onModuleDestroy: () => say('slow closed') });
      await create({}, [providing(factory('SLOW', slow), factory('NEXT', () => say('made'), ['SLOW']))]); say('created');`,
    );
    expect([await run.exit, run.lines().toSorted()]).toEqual([0, ['closed', 'slow closed']]);
  });

  it('gives up on a factory that hangs after a signal', async () => {
    const run = nest(
      `stay(); await create({ logger, hookTimeout: '1h' }, [providing(factory('HUNG', () => (process.kill(process.pid), never())))]);`,
    );
    expect([await run.exit, run.stdout]).toEqual([124, expect.stringContaining('exit code 124: HUNG\n')]);
  });

  it('answers on the probe port, and goes by options from the moment that they are known', async () => {
    const port = await freePort();
    const run = nest(
      `const useFactory = async () => (await sleep(300), { logger, slowHookAfter: 100, health: { port: ${port}, host: '127.0.0.1' } });
      class Root {}
      Module({ imports: [LifecycleModule.forRootAsync({ useFactory }), providing(factory('SCHEMA', never))] })(Root);
      stay(); await NestFactory.create(Root, { logger: false });`,
    );
    await run.said('SCHEMA is still running after 100 ms');
    expect([await statusOf(port, '/livez'), await statusOf(port, '/startupz')]).toEqual([200, 503]);
  });

  it('counts toward "Ready in"', async () => {
    const run = nest(
      `await (await serve(create({ logger: { ...logger, info: logger.warn } }, [providing(factory('SLOW', () => sleep(1200)))]))).close();`,
    );
    await run.exit;
    expect(run.stdout).toMatch(/construct SLOW took [\d.]+ s[^]*Ready in [\d.]+ s/);
  });

  it('leaves a script alone that only creates the app', async () => {
    expect(await outcome(nest(`await create(); say('documented')`))).toEqual([0, 'documented']);
  });
});

describe('with a real ORM', () => {
  const ORMS = {
    DataSource: (port: number, more = '') =>
      `require('@nestjs/typeorm').TypeOrmModule.forRoot({ type: 'postgres', host: '127.0.0.1', port: ${port}, ${more} })`,
    DatabaseConnection: (port: number, more = '') =>
      `require('@nestjs/mongoose').MongooseModule.forRoot('mongodb://127.0.0.1:${port}/shop', { ${more} })`,
  };

  it.for(Object.keys(ORMS))('names %s while its server is silent, and ends at startTimeout', async (name) => {
    const silent = createServer((socket) => socket.on('error', () => undefined)).listen(0, '127.0.0.1');
    onTestFinished(() => void silent.close());
    await once(silent, 'listening');
    const orm = ORMS[name]((silent.address() as AddressInfo).port);
    const run = nest(`await create({ logger, startTimeout: 3000, slowHookAfter: 300 }, [${orm}]);`);
    expect(await run.exit).toBe(1);
    expect(new Set(run.stdout.match(/\S+(?= is still running)/g))).toEqual(new Set([name]));
    expect(run.stdout).toContain(`It was waiting for ${name}.`);
  });

  it('closes a connection that is made just after a signal', async () => {
    const { url } = await postgres();
    const run = nest(
      `const dataSourceFactory = async (options) => {
        process.kill(process.pid);
        const source = await new (require('typeorm').DataSource)(options).initialize();
        process.on('exit', () => say('open: ' + source.isInitialized));
        return source;
      };
      await create({}, [require('@nestjs/typeorm').TypeOrmModule.forRootAsync({ useFactory: () => ({ type: 'postgres', url: '${url}' }), dataSourceFactory })]);`,
    );
    expect(await outcome(run)).toEqual([0, 'closed', 'open: false']);
  });

  it.for(Object.keys(ORMS))('blames %s when its own retries find no server', async (name) => {
    const limit = name === 'DataSource' ? '' : 'serverSelectionTimeoutMS: 100';
    const run = nest(
      `await create({ logger }, [${ORMS[name](await freePort(), `retryAttempts: 2, retryDelay: 50, ${limit}`)}]);`,
    );
    expect([await run.exit, run.stdout]).toEqual([1, expect.stringMatching(`construct ${name} failed .*ECONNREFUSED`)]);
  });
});

describe('within init()', () => {
  const initialising = (onModuleInit: string) =>
    nest(`const cache = providing({ provide: 'Cache', useValue: { onModuleInit: ${onModuleInit} } });
      const made = await serve(create({ logger, slowHookAfter: 300, hookTimeout: 1000 }, [cache])).catch(() => {});
      await made?.close();`);

  it('fails, names an init method that nothing can settle, and rolls back', async () => {
    const run = initialising('never');
    expect([await run.exit, run.lines().includes('closed')]).toEqual([1, true]);
    expect(run.stdout).toContain('The start is waiting for Cache.onModuleInit, and nothing is left in the event loop');
  });

  it("goes on after an init method that only a timer which is unref'd ends", async () => {
    expect(await outcome(initialising('() => new Promise((done) => setTimeout(done, 50).unref())'))).toEqual([
      0,
      'closed',
    ]);
  });

  it('does not say that the app has started after a signal', async () => {
    const run = nest(
      `const first = { onModuleInit: () => (process.kill(process.pid), sleep(200)), onApplicationBootstrap: () => say('bootstrapped') };
      const write = (text) => /successfully/.test(text) && say(text);
      await serve(NestFactory.create(app({}, [providing({ provide: 'first', useValue: first })]), { logger: { log: write, warn() {}, error() {} } }));`,
    );
    expect(await outcome(run)).toEqual([0, 'closed']);
  });

  it('names a hook that hangs past the buffer of bufferLogs, and not the step around it', async () => {
    const run = nest(
      `const made = await NestFactory.create(app({ slowHookAfter: 100 }, [providing({ provide: 'Prices', useValue: { onModuleInit: never } })]), { bufferLogs: true });
      await serve(made);`,
    );
    await run.said('Prices.onModuleInit is still running');
    expect(run.stdout).not.toMatch(/NestJS init|Starting Nest/);
  });
});

describe('what differs from plain Nest', () => {
  const FAREWELL = `[providing({ provide: 'Farewell', useValue: { beforeApplicationShutdown() {} } })]`;
  const LISTEN = `process.on('uncaughtException', () => {});`;

  it.for([
    [
      `const made = await serve(create({ logger }, ${FAREWELL}));`,
      [/^Farewell.beforeApplicationShutdown .*drainDelay/],
    ],
    [`const made = await serve(create({ logger, drainDelay: 0 }, ${FAREWELL}));`, []],
    [`const made = await (await create({ logger }, ${FAREWELL})).init();`, []],
    [`const made = await serve(create({ logger }, [require('@nestjs/schedule').ScheduleModule.forRoot()]));`, []],
    [`${LISTEN} const made = await serve(create({ logger })); ${LISTEN}`, [/uncaughtException.*onCrash: false/]],
    [`const made = await serve(create({ logger })); ${LISTEN}`, [/uncaughtException.*onCrash: false/]],
    [`${LISTEN} const made = await serve(create({ logger, onCrash: 'shutdown' }));`, []],
  ] as [string, RegExp[]][])('is said once, unless the option is set: %s', async ([main, warnings]) => {
    const run = nest(`${main} await sleep(10); await made.close();`);
    expect(await outcome(run)).toEqual([0, ...warnings.map((warning) => expect.stringMatching(warning)), 'closed']);
  });
});
