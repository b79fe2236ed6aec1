import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { sleep } from '../support/index.js';
import { launch, program, script } from '../support/processes.js';

it.each([
  [{ DYNO: 'web.1' }, 0],
  [{}, 143],
])('with %o, exits with %i after a repeated SIGTERM', async (env, exitCode) => {
  const db = `part('db', [], { onStart: stay, onShutdown: () => (say('closing'), sleep(1500)) })`;
  const run = script(`bootstrap(root(${db})).then(() => say('up'))`, { env });
  await run.said('up').then(() => run.child.kill());
  await run.said('closing').then(() => sleep(600));
  run.child.kill();
  expect(await run.exit).toBe(exitCode);
});

it('serves the drain delay in a pod for a server that it was not given', async () => {
  const listen = `require('http').createServer().listen(0, '127.0.0.1', () => process.kill(process.pid))`;
  const run = script(`bootstrap(root()).then(() => ${listen})`, { env: { KUBERNETES_SERVICE_HOST: 'cluster' } });
  expect(await run.said(/Serving for another (\d) s/).then(([, seconds]) => seconds)).toBe('5');
});

it.each([`fetch(url).catch(() => {})`, `require('http').get(url)`])(
  'does not wait at the exit for an old %s',
  async (send) => {
    // It is answered once the exit has begun to wait, which only an exit that waits for it would hear.
    const server = createServer((_, reply) => void run.said('Stopped').then(() => sleep(1000).then(() => reply.end())));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const run = script(`const url = 'http://127.0.0.1:${(server.address() as any).port}';
    for (const name of ['undici:request:headers', 'http.client.response.finish']) require('diagnostics_channel').subscribe(name, () => say('answered'));
    bootstrap(root()).then(() => { ${send}; setTimeout(() => process.kill(process.pid), 2300); })`);
    expect([await run.exit, run.lines()]).toEqual([0, []]);
  },
);

it('gives up on a stdout that nobody reads, long before hookTimeout', async () => {
  const limits = `{ hookTimeout: '10m' }`;
  const run = script(`bootstrap(root(), ${limits}).then((app) => (process.stdout.write('x'.repeat(5e6)), app.stop()))`);
  run.child.stdout!.pause();
  const exited = once(run.child, 'exit');
  expect(await Promise.race([exited, sleep(30_000)])).toEqual([0, null]);
});

const AS_PID_1 = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child', '--mount-proc'];

describe.runIf(spawnSync('unshare', [...AS_PID_1, 'true']).status === 0)('in a container', () => {
  it.each([
    ['a shell', '"$0" "$1"; true', true],
    ['a shell with a trap', 'trap : TERM; "$0" "$1"; true', false],
    ['a shell that gives way', 'exec "$0" "$1"', false],
    ['another program', 'exec timeout 60 sh -c \'"$0" "$1"; true\' "$0" "$1"', false],
    ['npm and its shell', 'exec npm exec --offline --no-update-notifier -c "$0 $1; true"', true],
  ])('behind %s, says whether SIGTERM cannot arrive', async (_, command, warns) => {
    const run = launch('unshare', [...AS_PID_1, 'sh', '-c', command, process.execPath, program('bootstrap(root())')]);
    expect([await run.exit, run.log().some((line) => line.startsWith('SIGTERM will not reach'))]).toEqual([0, warns]);
  });
});

it.each([
  [{ RENDER: 'true' }, /^Render allows a stop .* a drain delay of 5 s/],
  [{ CONTAINER_APP_NAME: 'shop' }, /^Azure Container Apps allows a stop .* a drain delay of 5 s/],
  [{ pm_id: '0' }, /^pm2 kills the process 1.6 s after its signal.* Raise --kill-timeout/],
])("knows %o beside Kubernetes' variable", async (env, line) => {
  const run = script('bootstrap(root())', { env: { ...env, KUBERNETES_SERVICE_HOST: 'cluster' } });
  await run.exit;
  expect(run.log()).toContainEqual(expect.stringMatching(line));
});
