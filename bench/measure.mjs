import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
export const times = (ratio) => `${Number(ratio.toPrecision(3))}x`;

/** Runs Node, and gives the JSON that it prints. */
export const fresh = (...args) =>
  JSON.parse(execFileSync(process.execPath, ['--expose-gc', ...args], { encoding: 'utf8', timeout: 600_000 }));

/** Measures each contender once per round, reversing their order each time, so that drift falls on all alike. */
export async function alternate(names, rounds, measure) {
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 ? names.toReversed() : names) results[name].push(await measure(name, round));
  }
  return results;
}

export function row(work, result, target = '', met = undefined) {
  console.log(`| ${work} | ${result} | ${target} | ${met === undefined ? '' : met ? 'met' : '**missed**'} |`);
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Runs `use` against a fresh server. */
export async function withServer(kind, wait, use) {
  const port = await freePort();
  const child = spawn(process.execPath, ['--expose-gc', 'server.mjs', kind, port, wait], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const heap = async () => (child.kill('SIGUSR2'), Number((await lines.next()).value.split(' ')[1]));
  try {
    if ((await lines.next()).done) throw new Error(`${kind} did not start`);
    return await use({ port, child, exited, heap });
  } finally {
    child.kill('SIGKILL');
    await exited;
  }
}

export function wrk(port, path, seconds, connections = 64) {
  const report = execFileSync('wrk', ['-t1', `-c${connections}`, `-d${seconds}s`, `http://127.0.0.1:${port}${path}`], {
    encoding: 'utf8',
  });
  if (/Non-2xx|Socket errors/.test(report)) throw new Error(`Some requests failed:\n${report}`);
  return {
    rate: Number(/Requests\/sec:\s*([\d.]+)/.exec(report)[1]),
    count: Number(/(\d+) requests in/.exec(report)[1]),
  };
}
