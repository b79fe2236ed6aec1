import { describe, expect, it } from 'vitest';
import { aborted, appOf, boom, elapse, never, node, sleep, started, throwing } from '../support/index.js';
import { both, elapsed, log, note, says, takes, useStory } from '../support/story.js';

useStory();

describe('Lifecycle', () => {
  it('drains tracked work, and the work that it hands over to', async () => {
    const app = await started([node('db', [], { onShutdown: () => note('closed') })]);
    const result = app.lifecycle.track(sleep(50).then(() => (void app.lifecycle.track(takes(50, 'second')), 'value')));
    await elapse(app.stop());
    expect([await result, log]).toEqual(['value', ['second@100', 'closed@100']]);
  });

  it('logs tracked work that fails, and goes on', async () => {
    const app = await started([]);
    await expect(app.lifecycle.track(throwing(), { name: 'mail' })).rejects.toBe(boom);
    expect(app.eventsOf('error')).toEqual([{ type: 'error', source: 'mail', error: boom, fatal: false }]);
    expect((await app.stop()).ok).toBe(true);
  });

  it('leaves a critical section alone until the drain runs out of time', async () => {
    const app = await started([], { drainTimeout: 100 });
    void app.lifecycle.track((signal) => aborted(signal).then(() => note('cut')));
    await elapse(app.stop());
    expect(log).toEqual(['cut@100']);
  });

  it('runs tasks within a limit, and the drain waits for those still queued', async () => {
    const app = await started([]);
    const results = app.lifecycle.tasks(
      [30, 10, 10].map((ms) => () => sleep(ms).then(() => elapsed())),
      { concurrency: 2 },
    );
    expect((await elapse(app.stop())).durationMs).toBe(30);
    expect(await results).toEqual([30, 10, 20]);
  });

  it("aborts a failed task's siblings, waits for them, and begins no more", async () => {
    const { lifecycle } = await started([]);
    const tasks = [
      ({ signal }) => aborted(signal).then(takes(5, 'sibling')),
      () => sleep(10).then(throwing()),
      says('never'),
    ];
    await expect(elapse(lifecycle.tasks<unknown>(tasks, { concurrency: 2 }))).rejects.toBe(boom);
    expect(log).toEqual(['sibling@15']);
  });

  it('waits until a condition holds, or gives way to the drain', async () => {
    const app = await started([]);
    await elapse(app.lifecycle.waitUntil(() => elapsed() > 25, { interval: 10 }));
    expect(elapsed()).toBe(30);
    const waiting = expect(app.lifecycle.waitUntil(never)).rejects.toMatchObject({ name: 'AbortError' });
    await Promise.all([waiting, app.lifecycle.waitFor('stopped'), app.stop()]);
    await expect(app.lifecycle.waitFor('failed')).rejects.toThrow('the app is stopped');
  });

  it('streams events to their end, whatever other listeners throw', async () => {
    const app = appOf([node('a', [], both('a'))]);
    app.lifecycle.on(throwing());
    app.lifecycle.on(async () => throwing()());
    const [events, cancelled] = [app.lifecycle.events(), app.lifecycle.events({ signal: AbortSignal.abort() })];
    await app.start();
    expect((await app.stop()).ok).toBe(true);
    const seen: string[] = [];
    for await (const event of events)
      if (event.type === 'provider' ? event.name === 'a' : event.type === 'report')
        seen.push('state' in event ? event.state : 'report');
    expect(seen).toEqual(['constructed', 'starting', 'started', 'stopping', 'stopped', 'report']);
    expect(await cancelled.next()).toMatchObject({ done: true });
  });

  it('logs only the slow start hooks of an app that has many', async () => {
    const write = (_, message) => log.push(message);
    const quick = ['a', 'b', 'c'].map((name) => node(name, [], { onStart: () => sleep(99) }));
    const slow = node('db', [], { onStart: () => sleep(100) });
    await elapse(appOf([...quick, slow], { logger: { info: write, warn: write, error: write } }).start());
    expect(log).toEqual(['Starting', 'start (4/4) db.onStart took 100 ms', 'Ready in 100 ms']);
  });

  it('logs why an intake is paused, and what it still waits for', async () => {
    const write = (_, message) => log.push(message);
    const app = await started([], { logger: { info: write, warn: write, error: write } });
    const intake = app.lifecycle.intakes.add({ name: 'orders' });
    await elapse(intake.pause());
    await elapse(app.suspend());
    intake.resume();
    await elapse(app.resume());
    expect(log.filter((line) => line.startsWith('orders'))).toEqual([
      'orders is paused, because pause() was called',
      'orders is paused, because the app is suspended',
      'orders: resume() was called; still waiting for the app to resume',
      'orders takes work, because the app has resumed',
    ]);
  });

  it('tells the story in the log', async () => {
    const write = (level) => (_, message) => log.push(`${level} ${message}`);
    const logger = { info: write('info'), warn: write('warn'), error: write('error') };
    const app = appOf(
      [
        node('db', [], { onStart: () => sleep(6000), onShutdown: throwing() }),
        node('api', ['db'], { onStart: () => 0, onShutdown: never }),
      ],
      { logger },
    );
    await elapse(app.start());
    await elapse(app.stop('SIGTERM'));
    expect(log).toEqual([
      'info Starting',
      'warn start db.onStart is still running after 5 s. Waiting on it: api',
      'info start (1/2) db.onStart took 6 s',
      'info start (2/2) api.onStart took 0 ms',
      'info Ready in 6 s',
      'info Stopping: SIGTERM',
      'info Drained in 0 ms',
      'warn shutdown api.onShutdown is still running after 5 s. Waiting on it: db',
      'error shutdown (1/2) api.onShutdown timed out after 10 s',
      'error shutdown (2/2) db.onShutdown failed after 0 ms: boom',
      'error Stopped in 10 s with 2 errors, exit code 1: api.onShutdown, db.onShutdown',
    ]);
  });
});
