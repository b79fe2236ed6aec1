import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import * as http from 'node:http';
import * as https from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { sleep } from '../support/index.js';
import { script, temporary } from '../support/processes.js';
import { certificate, LOCAL } from '../support/sockets.js';

/** A program with a leaked timer, whose last hook is `close`. It prints whether it lingered for a second after that. */
const closing = (close: string, options = '{}') =>
  script(
    `const fs = require('fs');
    let closedAt;
    process.on('exit', () => fs.writeSync(1, Date.now() - closedAt > 1500 ? 'lingered' : 'prompt'));
    bootstrap(root(part('db', [], { onStart: stay, async onShutdown() { ${close}; closedAt = Date.now(); } })), ${options}).then((app) => app.stop());`,
    { env: { NODE_TLS_REJECT_UNAUTHORIZED: '0' } },
  );

/** Stands in for a distant service. A body counts only if its sender is still there for the answer. */
async function collector(secure = false) {
  const bodies: string[] = [];
  const take = async (request, reply) => {
    if (request.url === '/never') return;
    if (request.url === '/events') return void reply.flushHeaders();
    const body = String(await request.toArray());
    await sleep(200);
    if (!request.socket.destroyed) reply.end(String(bodies.push(body)));
  };
  const server = (secure ? https.createServer(certificate()) : http.createServer()).on('request', take as any);
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(LOCAL), 'listening');
  return { bodies, url: `http${secure ? 's' : ''}://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

describe('output that is in flight after the last hook', () => {
  it('reaches its file, from a stream, a chain of promises or a compressor', async () => {
    const file = (name: string) => join(folder, name);
    const folder = temporary();
    const runs = [
      `const log = fs.createWriteStream('${file('stream')}'); for (let n = 0; n < 2000; n++) log.write('line\\n')`,
      `void (async () => { for (let n = 0; n < 100; n++) await fs.promises.appendFile('${file('chain')}', 'line\\n'); })()`,
      `const gzip = require('zlib').createGzip(); gzip.pipe(fs.createWriteStream('${file('gzip')}')); gzip.end(require('crypto').randomBytes(2e6))`,
    ].map((close) => closing(close));
    expect(await Promise.all(runs.map(({ exit }) => exit))).toEqual([0, 0, 0]);
    const contents = [
      readFileSync(file('stream')),
      readFileSync(file('chain')),
      gunzipSync(readFileSync(file('gzip'))),
    ];
    expect(contents.map(({ length }) => length)).toEqual([10_000, 500, 2e6]);
  });

  it.each([false, true])(
    'reaches its collector, from fetch or from a request of Node, with TLS: %s',
    async (secure) => {
      const { url, bodies } = await collector(secure);
      const runs = [
        closing(`void fetch('${url}', { method: 'POST', body: 'fetched' })`),
        closing(`require('http${secure ? 's' : ''}').request('${url}', { method: 'POST' }).end('requested')`),
      ];
      await Promise.all(runs.map(({ exit }) => exit));
      expect([bodies.toSorted(), runs.map(({ stdout }) => stdout)]).toEqual([
        ['fetched', 'requested'],
        ['prompt', 'prompt'],
      ]);
    },
  );

  it('is given up on and named after its two seconds, while a stream that has its answer gets none', async () => {
    const { url } = await collector();
    const [hung, idle] = [
      closing(`void fetch('${url}/never')`),
      closing(`globalThis.kept = await fetch('${url}/events')`),
    ];
    expect([await hung.exit, hung.stdout, await idle.exit, idle.stdout]).toEqual([0, 'lingered', 0, 'prompt']);
    expect(hung.log().at(-1)).toContain(`still open: a socket to ${new URL(url).host}`);
  });
});

it("waits for a logger's flush by its promise or its callback, and not for one that has neither", async () => {
  const flushes = [
    `flush: () => sleep(100).then(() => say('flushed'))`,
    `flush(done) { sleep(100).then(() => (say('flushed'), done())); }`,
    `async flush(done) { sleep(100).then(() => (say('flushed'), done())); }`,
    `flush() { say('flushed'); }`,
  ];
  const runs = flushes.map((flush) => closing('', `{ logger: { info() {}, warn() {}, error() {}, ${flush} } }`));
  await Promise.all(runs.map(({ exit }) => exit));
  expect(runs.map(({ stdout }) => stdout)).toEqual(Array(4).fill('flushed\nprompt'));
});
