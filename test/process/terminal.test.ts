import { expect, it } from 'vitest';
import { launch, script } from '../support/processes.js';

/** Runs a command in a pseudo-terminal, which gets our standard input as keystrokes. */
const PTY = 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))';

it('routes signals, counts Ctrl-C afresh after a quiet time, and always stops on SIGTERM', async () => {
  const run = script(`
    const { ControlModule, signals } = require('tidewell/control');
    const control = ControlModule.forRoot({ sources: [signals(['SIGINT', 'SIGUSR2', 'SIGHUP', 'SIGTERM'], { quiet: 600 })], fallback: ({ topic }) => say(topic) });
    bootstrap({ ...root(), imports: [control] }).then(async () => {
      for (const [signal, wait] of [['SIGUSR2', 30], ['SIGHUP', 30], ['SIGINT', 30], ['SIGINT', 900], ['SIGINT', 30], ['SIGTERM', 0]]) {
        process.kill(process.pid, signal);
        await sleep(wait);
      }
    });`);
  expect([await run.exit, run.lines().join().replaceAll('signal/SIG', '')]).toEqual([0, 'USR2,HUP,INT,INT,TERM']);
  expect(run.log()).toContain('Stopping: SIGTERM');
});

it('logs readable lines on a terminal, in which a name stays text', async () => {
  const source = `require('tidewell').bootstrap({ module: class {}, providers: [{ provide: 'a\\x1b[2J\\nb %s', useValue: 1, onStart() {} }] })`;
  const run = launch('python3', ['-c', PTY, process.execPath, '-e', source], {
    env: { NO_COLOR: '1', FORCE_COLOR: undefined },
  });
  expect(await run.exit).toBe(0);
  expect(run.lines()[1]).toMatch(/^\d\d:\d\d:\d\d info {2}start \(1\/1\) a\\u001b\[2J\\nb %s\.onStart took \d+ ms\r$/);
});
