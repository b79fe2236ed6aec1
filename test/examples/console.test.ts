import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { sleep } from '../support/index.js';
import { example, launch, node, temporary } from '../support/processes.js';

/** Runs a command in a pseudo-terminal, which gets our standard input as keystrokes. */
const PTY = 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))';

describe('the console example', () => {
  it('reloads, suspends, resumes and takes Ctrl-C under a real terminal', async () => {
    const file = join(temporary(), 'config.json');
    writeFileSync(file, '{"greeting":"Hello"}');
    const run = launch('python3', ['-c', PTY, process.execPath, example('console/main.js')], {
      env: { CONFIG_FILE: file },
    });
    const type = (keys: string, reply: string) => (run.child.stdin!.write(keys), run.said(reply));
    await run.said('Type a name');
    await type('Ada\r', 'Hello, Ada!');
    writeFileSync(file, '{');
    await run.said('reload (1/1) Settings.load failed');
    writeFileSync(file, '{"greeting":"Hej"}');
    await run.said('The greeting is "Hej"');
    await type(' SUSPEND \r', 'Suspended.').then(() => type('Bo\r', 'Not now.'));
    await type('resume\r', 'Resumed.');
    await type('half\x03', 'Line cleared.');
    await type('Cy\r', 'Hej, Cy!').then(() => sleep(600));
    await type('\x03', 'Goodbye. Names greeted: 2.');
    expect(await run.exit).toBe(0);
  });

  it('handles piped input to its end, and is not held up by an open pipe', async () => {
    const [piped, waiting] = [node([example('console/main.js')]), node([example('console/main.js')])];
    piped.child.stdin!.end('Ada\nBo');
    waiting.child.stdin!.write('quit\n');
    expect([await piped.exit, piped.lines().at(-1), await waiting.exit, waiting.stderr]).toEqual([
      0,
      'Goodbye. Names greeted: 2.',
      0,
      '',
    ]);
  });
});
