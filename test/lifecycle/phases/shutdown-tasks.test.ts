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

describe('groups of shutdown functions', () => {
  it('pass a failure up to a group that is critical, and a success to none', async () => {
    const app = await started([]);
    const step = (name, run: any = () => 0, more = {}) => ({ name, run, ...more });
    app.lifecycle.onShutdown(
      series(
        step('a', undefined, { critical: true }),
        step('fine', parallel(step('b'), step('c')), { critical: true }),
        step('soft', series(step('d', throwing()), step('e'))),
        step('hard', parallel(step('f', throwing()), step('g')), { critical: true }),
        step('h'),
      ),
    );
    app.lifecycle.onShutdown(
      series(series(step('x', throwing()), step('y', throwing(), { critical: true })), step('z')),
      { order: 1 },
    );
    expect(outcomes(await app.stop()).join(', ')).toBe(
      'a ok, b ok, c ok, d failed, e ok, f failed, g ok, h skipped, x failed, y failed, z skipped',
    );
  });

  it('run parallel steps together, and give the last all the time that is left', async () => {
    const app = await started([], { shutdownTimeout: 1000 });
    app.lifecycle.onShutdown(series(parallel(takes(20, 'a'), takes(10, 'b')), never));
    expect([(await elapse(app.stop())).durationMs, log]).toEqual([1000, ['b@10', 'a@20']]);
  });

  it('name a step after its function, or else its place, and drop one that is removed during the stop', async () => {
    const app = await started([]);
    const remove = app.lifecycle.onShutdown(says('removed'));
    app.lifecycle.onShutdown(
      parallel(
        function flush() {},
        { run() {} },
        () => remove(),
      ),
    );
    app.lifecycle.onShutdown(() => 0);
    expect((await app.stop()).hooks.map(({ name }) => name)).toEqual([
      'lifecycle.onShutdown()',
      'flush',
      'step 2 of parallel()',
      'step 3 of parallel()',
    ]);
  });
});
