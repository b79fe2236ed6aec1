import { once } from 'node:events';
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { launch, node } from '../support/processes.js';
import { dial, get, silentPeer, upgrade } from '../support/sockets.js';
import { next, up, write } from './neighbourhood.js';
import { useSharedProject } from './project.js';

/** Gives terminus's own tests our subpath, wherever they ask for terminus. */
const REDIRECT = `
  const Module = require('module');
  const { join } = require('path');
  const theirs = ['index.js', 'lib/terminus.js'].map((file) => require.resolve('@godaddy/terminus/' + file));
  const ours = require.resolve('tidewell/terminus');
  const load = Module._load;
  Module._load = function (request, parent, ...rest) {
    const isRedirected = /spec\\.js$|standalone-tests/.test(parent?.filename) && request.startsWith('.') && theirs.includes(Module._resolveFilename(request, parent));
    if (isRedirected) require('fs').appendFileSync(join(__dirname, 'redirected'), parent.filename + '\\n');
    return load.call(this, isRedirected ? ours : request, parent, ...rest);
  };`;

const project = useSharedProject(
  [
    ...['koa@3', 'koa2@npm:koa@2', 'fastify@5', '@fastify/websocket@11', 'nodemon@3', '@apollo/server@5', 'graphql@16'],
    ...['mocha@10', 'chai@4', 'node-fetch@2'],
  ],
  { 'redirect.cjs': REDIRECT },
);

/** Whatever held one of these drains would be warned of. */
const OPTIONS = `{ slowHookAfter: '3s' }`;

it.each(['koa', 'koa2'])('is not held by clients that left %s, but waits for its handler', async (koa) => {
  const run = await up(
    project.cwd,
    `import Koa from '${koa}'; import { PassThrough } from 'node:stream';
    const web = new Koa().on('error', () => {}).use(async (context) => {
      const stream = new PassThrough();
      if (context.path === '/middle') stream.write('row');
      say('handling');
      if (context.path === '/late') await once(context.res, 'close').then(() => sleep(500)).then(() => say('saved'));
      context.body = stream;
    });
    await (await bootstrap(root(DB), ${OPTIONS})).servers.listen(http.createServer(web.callback()), LOCAL);
    say('up');`,
  );
  const port = await run.port();
  const clients = await Promise.all([1, 2, 3].map(() => dial(port)));
  await Promise.all(['/early', '/middle', '/late'].map((path, index) => clients[index].send(get(path))));
  await Promise.all([run.said('handling\n'.repeat(3)), clients[1].got('row')]);
  for (const { socket } of clients) socket.destroy();
  expect([await run.stop(), run.lines().slice(-2), run.troubles()]).toEqual([0, ['saved', 'db closed'], []]);
});

it("lets @fastify/websocket's own hook say goodbye after the replies, and drops a silent peer", async () => {
  const run = await up(
    project.cwd,
    `import Fastify from 'fastify'; import websocket from '@fastify/websocket'; import { serveFastify } from 'tidewell/fastify';
    const web = Fastify();
    await web.register(websocket, { async preClose() { await sleep(100); for (const client of this.websocketServer.clients) client.close(4000); } });
    web.get('/', { websocket: true }, (socket) => socket.on('message', async () => { say('handling'); await sleep(500); socket.send('saved'); }));
    await serveFastify((await bootstrap(root(DB), ${OPTIONS})).servers, web, LOCAL);
    say('up');`,
  );
  const client = new WebSocket(`ws://127.0.0.1:${await run.port()}`);
  await Promise.all([once(client, 'open'), silentPeer(await run.port(), upgrade())]);
  client.send('save');
  await run.said('handling');
  const ends = await Promise.all([next(client, 'message').then(String), next(client, 'close'), run.stop()]);
  expect([ends, run.troubles()]).toEqual([['saved', 4000, 0], []]);
});

it("names Apollo's signal handler, and runs every hook although that raises the signal again", async () => {
  const run = await up(
    project.cwd,
    `import { ApolloServer } from '@apollo/server';
    const plugins = [{ serverWillStart: async () => ({ drainServer: () => sleep(700) }) }];
    const apollo = { provide: 'api', useValue: new ApolloServer({ typeDefs: 'type Query { a: Int }', plugins }), onStart: (it) => it.start() };
    await bootstrap(root(apollo, { ...DB, onShutdown: () => sleep(1200).then(DB.onShutdown) }));
    setInterval(() => {}, 1000);
    say('up');`,
    { NODE_ENV: 'production', APOLLO_KEY: undefined },
  );
  expect([await run.stop(), run.lines()]).toEqual([0, ['up', 'db closed']]);
  expect(run.troubles()[0]).toMatch(/SIGTERM, SIGINT: signalHandler \(added at \S+@apollo\/server/);
});

it('runs the hooks when nodemon restarts it, with no drain delay', async () => {
  const { cwd } = project;
  const main = write(
    cwd,
    `await bootstrap(root(DB), { drainDelay: '1h', shutdownTimeout: '2h' }); setInterval(() => {}, 1000); say('up');`,
  );
  const run = node(['node_modules/nodemon/bin/nodemon.js', '--quiet', '--no-update-notifier', '--watch', main, main], {
    cwd,
    detached: true,
  });
  onTestFinished(() => void process.kill(-run.child.pid!, 'SIGKILL'));
  await run.said('up\n');
  appendFileSync(join(cwd, main), '\n');
  await run.said(/up\n[^]*up\n/);
  expect(run.lines()).toEqual(['up', 'db closed', 'up']);
});

it('can be imported whole, as terminus can', async () => {
  const run = await up(
    project.cwd,
    `import all, { createTerminus } from 'tidewell/terminus'; say(all.createTerminus === createTerminus); say('up');`,
  );
  expect(run.lines()).toEqual(['true', 'up']);
});

// Its tests give a program 300 ms to start, which a busy machine may miss.
it("passes terminus's own test suite as tidewell/terminus", { retry: 2 }, async () => {
  const { cwd } = project;
  const run = launch(join(cwd, 'node_modules/.bin/mocha'), ['--exit', '--reporter', 'json', 'lib/*.spec.js'], {
    cwd: join(cwd, 'node_modules/@godaddy/terminus'),
    env: { NODE_OPTIONS: `--require ${join(cwd, 'redirect.cjs')}` },
  });
  await run.exit;
  const { stats, failures } = JSON.parse(run.stdout);
  expect([failures, stats.passes]).toEqual([[], stats.tests]);
  expect(stats.tests).toBeGreaterThanOrEqual(53);
  expect(readFileSync(join(cwd, 'redirected'), 'utf8')).toMatch(/terminus\.spec\.js[^]*terminus\.multiserver\.js/);
});
