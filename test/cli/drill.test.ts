import { describe, expect, it } from 'vitest';
import { CLI, freePort, isRunning, node, program, tidewell } from '../support/processes.js';

describe('drill', () => {
  async function drill(onTerm: string, ...options: string[]) {
    const port = await freePort();
    const service = program(`
      let code = 200;
      const server = require('http').createServer((request, reply) => setTimeout(() => reply.writeHead(code).end(), request.url === '/work' ? 30 : 0));
      server.listen(${port}, '127.0.0.1', () => say('pid ' + process.pid));
      ${onTerm && `process.on('SIGTERM', () => { ${onTerm} });`}`);
    return node([
      CLI,
      'drill',
      '--json',
      '--verbose',
      '--url',
      `http://localhost:${port}/work`,
      '--duration',
      '200ms',
      ...options,
      '--',
      process.execPath,
      service,
    ]);
  }

  it.each([
    ['dies of the signal', '', [], /reset, 0 failed\),the service ended with SIGTERM/, { livenessHeld: true }],
    [
      'answers 503',
      'code = 503; setTimeout(() => server.close(() => process.exit()) && server.closeAllConnections(), 300)',
      [],
      /[1-9]\d* failed/,
      { livenessHeld: false, readinessFlippedMs: expect.any(Number) },
    ],
    [
      'ignores the signal',
      'void 0',
      ['--grace', '100ms', '--rounds', '2'],
      /the grace period ran out/,
      { signal: 'SIGKILL' },
    ],
  ])('fails a service that %s', async (_, onTerm, options, problems, round) => {
    const run = await drill(onTerm, ...options);
    expect(await run.exit).toBe(1);
    const result = JSON.parse(run.stdout);
    expect(result.problems.join()).toMatch(problems);
    expect(result.rounds).toMatchObject(options.length > 0 ? [round, round] : [round]);
  });

  it('sends its headers with the probes, fails if nothing was below 400, and blames a wrapper only if there is one', async () => {
    const attempt = async (path: string, wrap = (command: string[]) => command) => {
      const port = await freePort();
      const service = program(`
        require('http').createServer(({ url, headers }, reply) => reply.writeHead(headers.key !== 'k' ? 401 : url === '/wrok' ? 404 : 200).end()).listen(${port}, '127.0.0.1');`);
      const flags = [
        '--url',
        `"http://127.0.0.1:${port}${path}"\r`,
        '--header',
        'Key: k',
        '--duration',
        '100 MS',
        '--grace',
        '',
        '--clients',
        '1',
      ];
      const { out } = await tidewell('drill', '--json', ...flags, '--', ...wrap([process.execPath, service]));
      return JSON.parse(out).problems.join();
    };
    const [mistyped, wrapped] = await Promise.all([
      attempt('/wrok'),
      attempt('/work', (command) => ['sh', '-c', '"$@"; true', 'sh', ...command]),
    ]);
    expect(mistyped).toContain('no reply was below 400 (404)');
    expect([mistyped, wrapped].map((problems) => problems.includes('did not pass SIGTERM on'))).toEqual([false, true]);
  });

  it.each(['SIGINT', 'SIGKILL'] as const)('leaves no child running after %s', async (signal) => {
    const run = await drill('void 0', '--duration', '1min');
    const pid = Number((await run.said(/pid (\d+)/))[1]);
    run.child.kill(signal);
    await expect.poll(() => isRunning(pid), { timeout: 20_000 }).toBe(false);
  });
});
