import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { nest, outcome } from './nest.js';

const KUBERNETES = { KUBERNETES_SERVICE_HOST: '127.0.0.1' };

it.for([
  [
    'stops every app on a signal, and waits for all',
    `await serve(create({}, [], 300)); await serve(create()); process.kill(process.pid)`,
    [0, 'closed', 'closed'],
  ],
  [
    'exits 143 from a script that a signal interrupts',
    `await NestFactory.createApplicationContext(app(), { logger: false }); stay(); process.kill(process.pid)`,
    [143, 'closed'],
  ],
  [
    'stops a script that ends without close()',
    `await NestFactory.createApplicationContext(app(), { logger: false })`,
    [0, 'closed'],
  ],
  [
    'leaves a context to a function runtime',
    `await NestFactory.createApplicationContext(app(), { logger: false }); process.on('beforeExit', () => {})`,
    [0],
  ],
  ['leaves an app that is only initialised', `await (await create()).init()`, [0]],
  [
    'adds the signals of enableShutdownHooks()',
    `(await serve(create())).enableShutdownHooks(['SIGUSR2']); process.kill(process.pid, 'SIGUSR2')`,
    [0, 'closed'],
  ],
  ...['', `['SIGTERM']`].map((signals) => [
    `listens again at enableShutdownHooks(${signals}), after other code has removed every listener`,
    `const made = await serve(create()); process.removeAllListeners('SIGTERM'); made.enableShutdownHooks(${signals}); process.kill(process.pid)`,
    [0, 'closed'],
  ]),
  [
    "lets the app's own handler finish, before and after its close()",
    `const made = await create();
    process.once('SIGTERM', async () => { await sleep(100); say('before'); await made.close(); await sleep(100); say('after'); });
    await serve(made); process.kill(process.pid)`,
    [0, 'before', 'closed', 'after'],
  ],
  [
    'awaits a handler that returns a promise, and serves until it closes the app',
    `const made = await create();
    const leave = async () => { await sleep(100); say((await fetch(url)).status); await made.close(); await sleep(100); say('after'); };
    process.on('SIGTERM', () => leave());
    const url = await (await serve(made)).getUrl(); stay(); process.kill(process.pid)`,
    [0, '404', 'closed', 'after'],
  ],
  [
    'awaits a handler that never closes the app, also beside shutdown hooks',
    `(await serve(create())).enableShutdownHooks(); process.once('SIGTERM', () => sleep(300).then(() => say('flushed'))); process.kill(process.pid)`,
    [0, 'closed', 'flushed'],
  ],
  ...[
    `() => void sleep(200).then(leave)`,
    `() => void setTimeout(leave, 200)`,
    `(() => { let heard; new Promise((resolve) => (heard = resolve)).then(() => sleep(200)).then(leave); return heard; })()`,
  ].map((handler) => [
    `waits for the close() of a handler that goes on without a promise: ${handler}`,
    `const made = await serve(create()); const leave = () => (say('leaving'), made.close());
    process.on('SIGTERM', ${handler}); process.kill(process.pid)`,
    [0, 'leaving', 'closed'],
  ]),
  [
    'stops after half of drainTimeout if a handler seems to go on, and never closes the app',
    `await serve(create({ drainTimeout: 600 })); stay(); process.on('SIGTERM', () => void setTimeout(() => say('late'), 5000)); process.kill(process.pid)`,
    [0, 'closed'],
  ],
  [
    'does not wait for a handler that only logs',
    `await serve(create({ drainTimeout: '1h' })); process.on('SIGTERM', () => say('heard')); process.kill(process.pid)`,
    [0, 'heard', 'closed'],
  ],
  [
    "lets a script's loop see the flag that its handler sets",
    `const made = await NestFactory.createApplicationContext(app(), { logger: false }); let stops = false;
    process.on('SIGTERM', () => (stops = true)); process.kill(process.pid);
    while (!stops) await sleep(200); say('committed'); await made.close()`,
    [0, 'committed', 'closed'],
  ],
  [
    'leaves SIGHUP to an app that listens for it',
    `const made = await serve(create()); process.on('SIGHUP', () => say('reloaded')); process.kill(process.pid, 'SIGHUP');
    await sleep(100); say(made.get(Lifecycle).state); await made.close()`,
    [0, 'reloaded', 'running', 'closed'],
  ],
  [
    'exits 143 from a script that has only created the app',
    `await create(); stay(); process.kill(process.pid)`,
    [143, 'closed'],
  ],
  [
    'refuses to listen again after a rollback, and exits 0 from a new app that stops cleanly',
    `const failed = await create({}, [providing({ provide: 'bad', useValue: { onModuleInit: () => Promise.reject(new Error('down')) } })]);
    for (const _ of [1, 2]) await serve(failed).catch(({ code }) => say(code));
    await (await serve(create())).close()`,
    [0, 'closed', 'TIDEWELL_START_FAILED', 'TIDEWELL_START_FAILED', 'closed'],
  ],
  [
    'runs a script beside the app that has the probe port',
    `const taken = require('net').createServer().listen(0, '127.0.0.1'); await sleep(10);
    const health = { port: taken.address().port, host: '127.0.0.1' };
    await (await NestFactory.createApplicationContext(app({ health, logger: { ...logger, warn: (_, text) => say(text.split(':')[0]) } }), { logger: false })).close(); taken.close()`,
    [0, 'health.port was not opened', 'closed'],
  ],
  [
    'lets the app remove a handler of its own',
    `const made = await serve(create()); const handler = () => say('heard'); process.once('SIGTERM', handler);
    await sleep(10); process.off('SIGTERM', handler); process.kill(process.pid)`,
    [0, 'closed'],
  ],
  [
    'leaves the code at 0 when a last hook ends the process',
    `await serve(create({}, [providing({ provide: 'last', useValue: { onApplicationShutdown: () => process.exit(0) } })])); process.kill(process.pid)`,
    [0, 'closed'],
  ],
  [
    "leaves a rejection to the app's own listener",
    `const made = await serve(create()); process.on('unhandledRejection', () => say('heard'));
    Promise.reject(new Error('stray')); await sleep(50); say(made.get(Lifecycle).state); await made.close()`,
    [0, 'heard', 'running', 'closed'],
  ],
  [
    'ends at the deadline a caller of close() that leaks a timer',
    `const made = await serve(create({ shutdownTimeout: 500 })); stay(); process.on('SIGTERM', () => void made.close()); process.kill(process.pid)`,
    [0, 'closed'],
  ],
  [
    'waits for a drain delay that is set in close()',
    `const made = await serve(create({ drainDelay: 50 })); delays(made); await made.close()`,
    [0, 'delay 50', 'closed'],
  ],
  [
    "skips Kubernetes's default delay in close()",
    `const made = await serve(create()); delays(made); await made.close()`,
    [0, 'closed'],
    KUBERNETES,
  ],
  [
    "waits for the longer of terminus's delay and its own, once",
    `const terminus = require('@nestjs/terminus').TerminusModule.forRoot({ gracefulShutdownTimeoutMs: 700 });
    const made = await serve(create({ drainDelay: 100 }, [terminus])); delays(made);
    made.get(Lifecycle).on(({ report }) => report && say(report.hooks.every(({ durationMs }) => durationMs < 690))); process.kill(process.pid)`,
    [0, 'delay 700', 'closed', 'true'],
  ],
  [
    "logs through the app's logger",
    `const made = await create(); const write = (text, context) => /^Stopping/.test(text) && say(context + ': ' + text);
    made.useLogger({ log: write, warn: write, error: write }); await serve(made); await made.close()`,
    [0, 'Tidewell: Stopping: app.close()', 'closed'],
  ],
  [
    'takes a LoggerService as its logger',
    `const write = (text) => /^Stopping/.test(text) && say(text); await (await serve(create({ logger: { log: write, warn: write, error: write } }))).close()`,
    [0, 'Stopping: app.close()', 'closed'],
  ],
] as [string, string, unknown[], object?][])('%s', async ([, main, expected, env]) => {
  const run = nest(main, env);
  expect([await outcome(run), run.stderr]).toEqual([expected, '']);
});

it("prints a crash even when Nest's logger is off", async () => {
  const run = nest(`await serve(create()); throw new Error('a crash')`);
  expect([await outcome(run), run.stderr]).toEqual([[1, 'closed'], expect.stringContaining('Error: a crash')]);
});

it.each([
  [
    'may try another port',
    `await serve(made); say(made.get(Lifecycle).state); await made.close()`,
    [0, 'EADDRINUSE', 'running', 'closed'],
  ],
  ['gets exit code 1 by giving up', '', [1, 'EADDRINUSE', 'closed']],
])("gives Node's own error for a port that is taken, and the caller %s", async (_, then, expected) => {
  const taken = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void taken.close());
  await once(taken, 'listening');
  const { port } = taken.address() as AddressInfo;
  const run = nest(
    `const made = await create(); await made.listen(${port}, '127.0.0.1').catch(({ code }) => say(code)); ${then}`,
  );
  expect(await outcome(run)).toEqual(expected);
});

it('names at the start a package that finds its handlers by discovery and cannot be drained', async () => {
  const run = nest(`
    const { DiscoveryModule, DiscoveryService } = require('@nestjs/core');
    const explorer = factory('explorer', () => ({ onModuleDestroy() {} }), [DiscoveryService]);
    const made = await serve(create({ logger }, [{ module: class PollerModule {}, imports: [DiscoveryModule], providers: [explorer] }]));
    await made.close();`);
  expect(await outcome(run)).toEqual([
    0,
    expect.stringMatching(/^The work that PollerModule may bring .* is not drained/),
    'closed',
  ]);
});

it("names a server that the app has made around Nest's Express, and no other", async () => {
  const run = nest(`
    const { createServer } = require('node:http');
    const made = await (await create({ logger })).init();
    createServer(() => {}).listen(0, '127.0.0.1');
    const server = createServer(made.getHttpAdapter().getInstance()).listen(0, '127.0.0.1');
    await sleep(100);
    server.once('connection', () => process.kill(process.pid));
    require('node:net').connect(server.address().port, '127.0.0.1');`);
  expect((await outcome(run)).slice(0, 4)).toEqual([
    0,
    expect.stringMatching(/^Tidewell was not given the server on 127.0.0.1:\d+, .*servers\.manage/),
    'closed',
    expect.stringMatching(/^Stopped in .* The exit cuts what is open on servers that Tidewell was not given/),
  ]);
});

it('logs an ordinary stop in a few lines, however many hooks it has', async () => {
  const run = nest(`
    const parts = Array.from({ length: 30 }, (_, index) => factory('part' + index, () => ({ onModuleDestroy() {} })));
    let isStopping = false;
    await serve(create({ logger: { ...logger, info: (_, text) => isStopping && say(text) } }, [providing(...parts)]));
    isStopping = true;
    process.kill(process.pid);`);
  expect(await run.exit).toBe(0);
  expect(run.lines().at(-1)).toMatch(/^Stopped cleanly/);
  expect(run.lines().length).toBeLessThanOrEqual(6);
});
