import { describe, expect, it, vi } from 'vitest';
import {
  aborted,
  appOf,
  boom,
  elapse,
  errorOf,
  never,
  node,
  outcomes,
  sleep,
  started,
  throwing,
} from '../support/index.js';
import {
  closes,
  FAST,
  idle,
  log,
  note,
  pass,
  provider,
  puppet,
  slow,
  spec,
  states,
  useStory,
} from '../support/story.js';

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

describe('copies', () => {
  it.each([
    ['scale', ({ supervisor }) => [supervisor.scale('w', 0), supervisor.scale('w', 1)]],
    ['remove', ({ supervisor }) => [supervisor.remove('w'), supervisor.add({ name: 'w', run: slow('w') })]],
  ])('never overlap a run under the same name, after %s', async (_, replace) => {
    const app = await started([]);
    app.supervisor.add({ name: 'w', run: slow('w') });
    await elapse(Promise.all(replace(app)));
    await pass(100);
    expect([log, states(app)]).toEqual([['+w@0', '-w@10', '+w@10'], ['w running']]);
  });

  it('are waited for by a stop while they leave, and at their own turn', async () => {
    const app = await started([
      closes('db'),
      provider('A', ['db'], { Background: [slow('own', 0, 50), { name: 'own' }] }),
    ]);
    app.supervisor.add({ name: 'added', run: slow('added', 0, 20) });
    app.supervisor.add({ name: 'gone', run: idle });
    await app.supervisor.remove('gone');
    void app.supervisor.scale('added', 0);
    void app.supervisor.remove('own');
    expect(outcomes(await elapse(app.stop()))).toEqual(['added ok', 'own ok', 'db.onShutdown ok']);
    expect(log.slice(2)).toEqual(['-added@20', '-own@50', '-db@50']);
  });

  it('can be scaled before the start, also to nothing and back', async () => {
    const app = appOf([provider('A', [], { Background: [idle, { name: 'own', group: 'g' }] })]);
    await app.init();
    app.supervisor.add({ name: 'added', run: idle });
    await Promise.all([app.supervisor.scale('own', 2), app.supervisor.scale('added', 0)]);
    app.supervisor.group({ name: 'g' });
    app.supervisor.group({ name: 'empty' });
    expect(states(app)).toEqual(['own idle', 'own/2 idle', 'g idle', 'empty idle']);
    await app.start();
    await Promise.all([app.supervisor.scale('added', 1), app.supervisor.scale('own', 3)]);
    expect(states(app).filter((state) => !state.endsWith(' running'))).toEqual([]);
    expect(app.inspect().workers.map(({ name, members }) => [name, members?.length])).toEqual([
      ['g', 3],
      ['empty', 0],
      ['added', undefined],
    ]);
  });

  it('report what goes wrong as they leave, and may only shrink during a stop', async () => {
    const app = await started([], { drainDelay: 100 });
    let made = 0;
    app.supervisor.add({
      name: 'w',
      run: ({ signal }) => ((fails) => aborted(signal).then(() => fails && throwing()()))(++made === 4),
    });
    await app.supervisor.scale('w', 4);
    await expect(app.supervisor.scale('w', 2)).rejects.toBe(boom);
    const stop = app.stop();
    await expect(app.supervisor.scale('w', 3)).rejects.toThrow(/w cannot be scaled up.*lifecycle.track\(\)/);
    await app.supervisor.scale('w', 2);
    await app.supervisor.scale('w', 1);
    expect([states(app), (await elapse(stop)).ok]).toEqual([['w running'], true]);
  });
});

it("ends a worker that will not, when the stop's own deadline comes first", async () => {
  const app = await started([], { shutdownTimeout: 100 });
  app.supervisor.add({ name: 'w', run: ({ overdue }) => aborted(overdue).then(() => note('killed')) });
  expect([(await elapse(app.stop())).exitCode, log, vi.getTimerCount()]).toEqual([124, ['killed@100'], 0]);
});

it('says what is wrong with a name, a number or a state, and leaves nothing behind', async () => {
  const app = await started([]);
  const { supervisor } = app;
  supervisor.group({ name: 'g' });
  const worker = supervisor.add({ name: 'w', run: idle });
  supervisor.add({ name: 'w/3', run: idle });
  supervisor.add({ name: 'none', run: idle });
  await Promise.all([supervisor.scale('w', 2), supervisor.scale('none', 0)]);
  const complaints: [() => unknown, RegExp][] = [
    [() => supervisor.add({ run: idle } as any), /Option "name" of supervisor.add\(\)/],
    [() => supervisor.add({ name: 'x' } as any), /Option "run" of supervisor.add\(\)/],
    [() => supervisor.group({} as any), /Option "name" of supervisor.group\(\)/],
    [
      () => supervisor.add({ name: 'x', run: idle, group: 'w' }),
      /UNKNOWN_NAME: x is to join the group w, which does not exist/,
    ],
    [() => supervisor.group({ name: 'x', group: 'y' }), /x is to join the group y/],
    [() => supervisor.add({ name: 'none', run: idle }), /already a worker or group named none/],
    [() => supervisor.scale('w', 3), /already a worker or group named w\/3/],
    [() => supervisor.scale('w', -1), /The number of copies of w/],
    [() => supervisor.scale('g', 1), /no worker named g. There are: w, w\/3, none\./],
    [() => supervisor.remove('w/2'), /no worker or group named w\/2. There are: w, w\/3, none, g\./],
    [() => worker.waitFor('queued' as any), /The state given to waitFor\(\) of w/],
    [() => appOf([]).supervisor.get('x'), /no worker or group named x. There are: none\./],
  ];
  for (const [action, message] of complaints) await expect(async () => action()).rejects.toThrow(message);
  expect([states(app), supervisor.get('w')]).toEqual([
    ['g running', 'w running', 'w/3 running', 'w/2 running'],
    worker,
  ]);
});
