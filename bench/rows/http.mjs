import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { alternate, freePort, fresh, median, row, times, withServer, wrk } from '../measure.mjs';
import { runRound } from '../../dist/cli/drill-round.js';

/** The median, over the rounds, of one contender's rate to another's in the same round. */
async function rates(names, path, rounds, connections) {
  const results = await alternate(names, rounds, (kind) =>
    withServer(kind, 0, ({ port }) => (wrk(port, path, 1, connections), wrk(port, path, 2, connections).rate)),
  );
  return (ours, theirs) => median(results[ours].map((rate, round) => rate / results[theirs][round]));
}

function atLeast(work, ratio, target) {
  row(work, `${times(ratio)} the rate`, ...(target ? [`at least ${target}x`, ratio >= target] : []));
}

export async function readyz() {
  const ratio = await rates(['node', 'tidewell+health', 'nestjs-express', 'nestjs-fastify'], '/readyz', 7);
  atLeast('/readyz with three probes, against a bare reply', ratio('tidewell+health', 'node'), 0.8);
  atLeast('The same, against @nestjs/terminus on Express', ratio('tidewell+health', 'nestjs-express'), 5);
  atLeast('The same, against @nestjs/terminus on Fastify', ratio('tidewell+health', 'nestjs-fastify'), 5);
  // Requests that arrive together share a run of the probes. Here each has its own.
  const alone = await rates(['node', 'tidewell+health'], '/readyz', 7, 1);
  atLeast('/readyz on one connection, against a bare reply', alone('tidewell+health', 'node'), 0.8);
}

export async function scoped() {
  for (const platform of ['express', 'fastify']) {
    const names = [`tidewell-scoped-${platform}`, `nestjs-scoped-${platform}`];
    const ratio = await rates(names, '/', 5);
    atLeast(`A route with one scoped provider on ${platform}, against NestJS's request scope`, ratio(...names), 1.5);
  }
}

export async function idleStop() {
  const stop = (kind) =>
    withServer(kind, 0, async ({ child, exited }) => {
      await sleep(100);
      const began = performance.now();
      child.kill();
      await exited;
      return performance.now() - began;
    });
  const results = await alternate(['tidewell', 'tidewell-unwatched', 'node'], 61, stop);
  const more = median(results.tidewell) - median(results.node);
  row('An idle stop with no connection, against node:http', `${Math.round(more)} ms more`, 'at most 50 ms', more <= 50);
  const ofCalls = median(results.tidewell) - median(results['tidewell-unwatched']);
  row('The same, against settleTimeout: 0', `${ofCalls.toFixed(1)} ms more`, 'at most 3 ms', ofCalls <= 3);
}

export async function write() {
  const results = await alternate(['5s', '0'], 9, (settleTimeout) => fresh('write.mjs', settleTimeout).us);
  const more = median(results['5s']) - median(results[0]);
  row('An outgoing write, against settleTimeout: 0', `${more.toFixed(3)} µs more`, 'at most 0.1 µs', more <= 0.1);
}

/** Each client leaves a long poll that is never answered. */
export function abandoned() {
  return withServer('nestjs-polls', 0, async ({ port, heap }) => {
    const leave = async () => {
      const socket = connect(port, '127.0.0.1');
      socket.write('GET /poll HTTP/1.1\r\nHost: bench\r\n\r\n');
      await once(socket, 'data');
      socket.resetAndDestroy();
    };
    const heapAfter = async (count) => {
      for (let left = 0; left < count; left += 100) await Promise.all(Array.from({ length: 100 }, leave));
      await sleep(3000);
      return heap();
    };
    const before = await heapAfter(5000);
    const ratio = (await heapAfter(100_000)) / before;
    row(
      'The heap of a NestJS app after 100,000 abandoned requests',
      `${times(ratio)} its size`,
      'flat: at most 1.05x',
      ratio <= 1.05,
    );
  });
}

export async function losses() {
  const stop = async (kind) => {
    const port = await freePort();
    const url = new URL(`http://127.0.0.1:${port}/work`);
    const target = { url, method: 'POST', headers: { 'content-type': 'application/json' }, body: '{}' };
    const probes = { readyUrl: new URL('/readyz', url), liveUrl: new URL('/healthz', url) };
    const drill = {
      command: process.execPath,
      args: ['server.mjs', kind, port, 5],
      target,
      ...probes,
      clients: 64,
      duration: 700,
      grace: 15_000,
      startTimeout: 30_000,
    };
    return runRound(drill, () => undefined);
  };
  const results = await alternate(
    ['tidewell', 'node', 'terminus', 'close-with-grace', 'nestjs-express', 'nestjs-fastify'],
    10,
    stop,
  );
  for (const [kind, rounds] of Object.entries(results)) {
    const sum = (count) => rounds.reduce((total, round) => total + count(round), 0);
    const [reset, refused, failed] = [
      sum((round) => round.reset),
      sum((round) => round.statuses[503] ?? 0),
      sum((round) => round.failed),
    ];
    const result = `${reset} reset, ${refused} given 503, ${failed - refused} failed otherwise`;
    row(`Lost over ten stops: ${kind}`, result, ...(kind === 'tidewell' ? ['none', reset + failed === 0] : []));
  }
}

/** Every connection sends a request just after SIGTERM, but for its last bytes, which it has kept back until then. */
function drain(count) {
  return withServer('tidewell', 0, async ({ port, child, exited }) => {
    const clients = [];
    while (clients.length < count) {
      const batch = Array.from({ length: 250 }, async () => {
        const socket = connect(port, '127.0.0.1').on('error', () => undefined);
        socket.write(
          'GET / HTTP/1.1\r\nHost: bench\r\n\r\nPOST /work HTTP/1.1\r\nHost: bench\r\nContent-Length: 1\r\n\r\n',
        );
        await once(socket, 'data');
        return socket;
      });
      clients.push(...(await Promise.all(batch)));
    }
    const began = performance.now();
    child.kill();
    // A refusal shows that the listener has closed.
    while (
      await once(connect(port, '127.0.0.1').end().resume(), 'close').then(
        () => true,
        () => false,
      )
    );
    const replies = await Promise.all(
      clients.map((socket) => (socket.write('x'), socket.toArray().then(String, String))),
    );
    const [code] = await exited;
    return {
      ms: performance.now() - began,
      lost: code === 0 ? replies.filter((reply) => !reply.endsWith('ok')).length : count,
    };
  });
}

export async function connections() {
  const results = await alternate([1000, 10_000], 3, drain);
  const lost = results[10_000].reduce((total, run) => total + run.lost, 0);
  const [few, many] = Object.values(results).map((runs) => median(runs.map(({ ms }) => ms)));
  row('Draining 10,000 busy connections', `${lost} lost`, 'none', lost === 0);
  row(
    `The same, against 1,000 (${Math.round(many)} ms and ${Math.round(few)} ms)`,
    `${times(many / few)} the time`,
    'linear: at most 12x',
    many / few <= 12,
  );
}

export function requests() {
  return withServer('tidewell+health', 0, async ({ port, heap }) => {
    const both = () => wrk(port, '/', 2).count + wrk(port, '/readyz', 1).count;
    both();
    const before = await heap();
    for (let sent = 0, turns = 0; sent < 1_000_000; sent += both())
      if (++turns > 200) throw new Error('This machine is too slow');
    const ratio = (await heap()) / before;
    row('The heap after a million more requests', `${times(ratio)} its size`, 'flat: at most 1.05x', ratio <= 1.05);
  });
}
