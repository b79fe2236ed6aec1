import { describe, expect, it } from 'vitest';
import { script } from '../support/processes.js';

/** Twenty hooks that each block for 100 ms. */
const blocking = (hook: string, options: string, { chained = true, async = false } = {}) =>
  script(`
    const { writeSync } = require('node:fs');
    const block = (index) => ${async ? 'async ' : ''}() => {
      ${async ? 'await null;' : ''}
      writeSync(1, 'step ' + index + '\\n');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    };
    const steps = Array.from({ length: 20 }, (_, index) => part('step' + index, ${chained} && index > 0 ? ['step' + (index - 1)] : [], { ${hook}: block(index) }));
    bootstrap(root(part('db', [], { onStart: stay }), ...steps), ${options}).then(() => say('ready'));`);

describe('between hooks that block', () => {
  it.each([{}, { chained: false }, { async: true }])('a signal is heard, and no more begin: %j', async (shape) => {
    const run = blocking('onStart', '{}', shape);
    await run.said('step 1\n');
    run.child.kill('SIGTERM');
    expect([await run.exit, run.stdout]).toEqual([0, expect.not.stringMatching(/step 19|ready/)]);
  });

  it('startTimeout ends the start, and names the hook that has just run', async () => {
    const run = blocking('onStart', '{ startTimeout: 450 }');
    expect([await run.exit, run.lines().length <= 5]).toEqual([1, true]);
    expect(run.stderr).toMatch(/It was waiting for step\d.onStart\./);
  });

  it('shutdownTimeout ends the stop, and what is skipped is named', async () => {
    const run = blocking('onShutdown', '{ shutdownTimeout: 450 }');
    await run.said('ready');
    run.child.kill('SIGTERM');
    expect([await run.exit, run.lines().length <= 10]).toEqual([124, true]);
    expect(run.log()).toContainEqual(expect.stringMatching(/step0.onShutdown was skipped/));
  });

  it('a second signal forces the exit', async () => {
    const run = blocking('onShutdown', '{}');
    await run.said('ready');
    run.child.kill('SIGTERM');
    await run.said('step 12\n');
    run.child.kill('SIGTERM');
    expect([await run.exit, run.stdout]).toEqual([143, expect.not.stringContaining('step 0')]);
  });
});
