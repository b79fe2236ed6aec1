import { parallel, series } from 'tidewell';
import { describe, expect, it } from 'vitest';
import { elapse, errorOf, never, node, outcomes, sleep, started, throwing } from '../../support/index.js';
import { log, says, takes, useStory } from '../../support/story.js';

useStory();

describe('loose shutdown functions', () => {
  it('run at the head of their order, last registered first, unless removed', async () => {
    const app = await started([node('hook', [], { onShutdown: says('hook') })]);
    app.lifecycle.onShutdown(says('first'));
    app.lifecycle.onShutdown(says('removed'))();
    app.lifecycle.onShutdown(says('late'), { order: 1 });
    app.lifecycle.onShutdown(({ defer }) =>
      sleep(5)
        .then(says('second'))
        .then(() => defer(says('deferred'))),
    );
    await elapse(app.stop());
    expect(log).toEqual(['second', 'deferred', 'first', 'hook', 'late']);
  });

  it('nest, and a critical failure skips the later steps', async () => {
    const app = await started([]);
    const step = (name, run, more = {}) => ({ name, run, ...more });
    app.lifecycle.onShutdown(
      series(
        step('a', throwing()),
        parallel(step('b', takes(20, 'b')), step('c', never, { timeout: 10, critical: true })),
        series(step('d', says('d'))),
      ),
    );
    expect(outcomes(await elapse(app.stop()))).toEqual(['a failed', 'c timeout', 'b ok', 'd skipped']);
  });

  it("keep to their group's timeout", async () => {
    const app = await started([]);
    app.lifecycle.onShutdown(series(never, never), { timeout: 100 });
    expect((await elapse(app.stop())).hooks.map(({ durationMs }) => durationMs)).toEqual([80, 20]);
  });

  it('refuse what cannot be run', () => {
    expect(errorOf(() => series({ name: 'x' } as any)).message).toContain('step 1 of series()');
  });
});
