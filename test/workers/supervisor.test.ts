import { describe, expect, it } from 'vitest';
import { aborted, boom, elapse, errorOf, never, node, outcomes, sleep, started, throwing } from '../support/index.js';
import { FAST, log, note, puppet, spec, useStory } from '../support/story.js';

useStory();

describe('Supervisor', () => {
  it('scales and removes, and ends its own workers before any shutdown hook', async () => {
    const app = await started([node('db', [], { onShutdown: { order: -9, run: () => log.push('db') } })]);
    const { supervisor } = app;
    const names = () => supervisor.list().map(({ name, state }) => `${name} ${state}`);
    supervisor.add(spec(puppet('a')));
    supervisor.add(spec(puppet('b')));
    await supervisor.scale('a', 3);
    expect(names()).toEqual(['a running', 'b running', 'a/2 running', 'a/3 running']);
    await elapse(supervisor.scale('a', 0));
    await supervisor.scale('a', 2);
    log.length = 0;
    void supervisor.remove('b');
    expect(names()).toEqual(['a running', 'a/2 running']);
    await elapse(app.stop());
    expect(log).toEqual(['-b', '-a', '-a', 'db']);
  });

  it('refuses duplicate and unknown names, bad workers, and additions during a stop', async () => {
    const app = await started([]);
    const { supervisor } = app;
    supervisor.add(spec(puppet('a')));
    expect(errorOf(() => supervisor.group({ name: 'a' })).code).toBe('TIDEWELL_DUPLICATE_NAME');
    expect(errorOf(() => supervisor.get('b')).message).toContain('There are: a.');
    expect(errorOf(() => supervisor.add({ name: 'b', run: { start() {} } as any })).message).toContain(
      'start, stop and wait',
    );
    for (const action of [supervisor.remove('b'), supervisor.scale('b', 1)])
      await expect(action).rejects.toMatchObject({ code: 'TIDEWELL_UNKNOWN_NAME' });
    void app.stop();
    expect(errorOf(() => supervisor.add(spec(puppet('c')))).code).toBe('TIDEWELL_WRONG_STATE');
  });

  it('reports workers that fail or hang as they stop, and goes on', async () => {
    const app = await started([node('db', [], { onShutdown: () => 0 })]);
    app.supervisor.add({ name: 'deaf', run: never, timeout: 100 });
    app.supervisor.add({ name: 'clumsy', run: ({ signal }) => aborted(signal).then(throwing()) });
    app.supervisor.add({ name: 'polite', run: ({ signal }) => aborted(signal).then(() => signal.throwIfAborted()) });
    const report = await elapse(app.stop());
    expect([outcomes(report).sort(), report.durationMs]).toEqual([
      ['clumsy failed', 'db.onShutdown ok', 'deaf timeout', 'polite ok'],
      100,
    ]);
  });

  it('ends workers at once on terminate(), and blames only one that stays', async () => {
    const app = await started([]);
    app.supervisor.add(spec(puppet('polite')));
    app.supervisor.add({ name: 'deaf', run: never });
    expect(outcomes(await elapse(app.terminate()))).toEqual(['polite ok', 'deaf timeout']);
  });

  it('reports a critical worker that crashes during the drain, and does not restart it', async () => {
    const app = await started([], { drainDelay: 100 });
    app.supervisor.add({ name: 'w', run: () => (note('run'), sleep(50).then(throwing())), ...FAST });
    expect([await elapse(app.stop()), log]).toMatchObject([{ exitCode: 1, errors: [boom] }, ['run@0']]);
  });
});
