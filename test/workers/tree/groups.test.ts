import { describe, expect, it } from 'vitest';
import { aborted, appOf, boom, elapse, never, sleep, started, throwing } from '../../support/index.js';
import {
  closes,
  elapsed,
  FAST,
  idle,
  log,
  messages,
  note,
  pass,
  provider,
  puppet,
  slow,
  spec,
  states,
  useStory,
} from '../../support/story.js';

useStory();

describe('groups', () => {
  it('escalate to the parent group, and from a top group that is not critical to degraded', async () => {
    const app = await started([]);
    const [a, b] = [puppet('a'), puppet('b')];
    app.supervisor.group({ name: 'outer', strategy: 'one-for-all', maxRestarts: 1, critical: false, ...FAST });
    const inner = app.supervisor.group({ name: 'inner', group: 'outer', maxRestarts: 0 });
    app.supervisor.add(spec(a, { group: 'inner' }));
    app.supervisor.add(spec(b, { group: 'outer' }));
    for (let crash = 0; crash < 2; crash++)
      await pass(0)
        .then(a.crash)
        .then(() => pass(100));
    expect([log, inner.restarts]).toEqual([['+a', '+b', '-b', '+a', '+b', '-b'], 1]);
    expect(await app.health.readiness()).toMatchObject({ status: 'degraded', error: { outer: { status: 'down' } } });
    await elapse(app.supervisor.remove('outer'));
    expect([(await app.health.readiness()).status, app.supervisor.list()]).toEqual(['ok', []]);
  });

  it('leave the app running when a member crashes while its non-critical group is being given up', async () => {
    const app = await started([]);
    const members = ['a', 'b', 'c'].map(puppet);
    app.supervisor.group({ name: 'g', maxRestarts: 0, critical: false });
    for (const member of members) app.supervisor.add(spec(member, { group: 'g' }));
    members[1].crash();
    await pass(0)
      .then(members[0].crash)
      .then(() => pass(100));
    expect((await app.health.readiness()).status).toBe('degraded');
  });

  it('give up on a member that will not stop for a restart', async () => {
    const app = await started([]);
    const a = puppet('a');
    app.supervisor.group({ name: 'g', strategy: 'one-for-all' });
    app.supervisor.add(spec(a, { group: 'g' }));
    app.supervisor.add({ name: 'deaf', run: never, group: 'g', timeout: 50 });
    a.crash();
    await elapse(app.lifecycle.waitFor('failed'));
    expect(((await app.stop()).errors[0] as Error).message).toContain('deaf would not stop');
  });
});

describe('the order of a group', () => {
  it.each([
    ['rest-for-one', ['+a@0', '+b@10', '+c@20', '+own@30'], ['-c@10', '-b@20', '-a@30', '-own@40']],
    ['one-for-all', ['+a@0', '+b@10', '+c@20', '+own@30'], ['-c@10', '-b@20', '-a@30', '-own@40']],
    ['one-for-one', ['+a@0', '+b@0', '+c@0', '+own@0'], ['-c@10', '-b@10', '-a@10', '-own@20']],
  ] as const)('holds for %s the first time, and in the stop', async (strategy, up, down) => {
    // Each member's time to be ready counts from its own launch.
    const options = { readyTimeout: 15, group: 'g' };
    const app = appOf([provider('A', [], { Background: [slow('own'), options] })]);
    app.supervisor.group({ name: 'g', strategy });
    app.supervisor.add({ name: 'a', run: slow('a'), ...options });
    app.supervisor.group({ name: 'inner', group: 'g' });
    app.supervisor.add({ name: 'c', run: slow('c'), ...options });
    app.supervisor.add({ name: 'b', run: slow('b'), ...options, group: 'inner' });
    await elapse(app.start());
    const began = elapsed();
    await elapse(app.stop());
    expect(log).toEqual([...up, ...down.map((line) => line.replace(/\d+$/, (ms) => String(Number(ms) + began)))]);
  });

  it('makes a member that joins during a restart wait its turn, and one that joins later begin at once', async () => {
    const app = await started([]);
    const a = puppet('a');
    app.supervisor.group({ name: 'g', strategy: 'rest-for-one', ...FAST });
    app.supervisor.add(spec(a, { group: 'g' }));
    a.crash();
    await pass(5);
    const b = app.supervisor.add({ name: 'b', group: 'g', run: slow('b') });
    expect(b.state).toBe('idle');
    await pass(100);
    app.supervisor.add({ name: 'c', group: 'g', run: slow('c') });
    expect(log).toEqual(['+a', '+a', '+b@10', '+c@105']);
  });

  it('holds while an early member keeps failing, and loses no job that waits behind it', async () => {
    const app = await started([]);
    app.supervisor.group({ name: 'g', strategy: 'one-for-all', ...FAST });
    app.supervisor.add({
      name: 'a',
      group: 'g',
      readyTimeout: 100,
      run: (context) => (context.attempt < 3 ? throwing()() : slow('a')(context)),
    });
    app.supervisor.add({ name: 'job', group: 'g', once: true, run: () => note('job') });
    await pass(100);
    expect([log, app.supervisor.get('job').restarts]).toEqual([['+a@20', 'job@30'], 0]);
  });

  it('restarts a nested group whole, with a member that joins meanwhile, and with fresh limits', async () => {
    const app = await started([]);
    const a = puppet('a');
    app.supervisor.group({ name: 'outer', backoff: { min: 50, max: 50 } });
    app.supervisor.group({ name: 'inner', group: 'outer', maxRestarts: 1 });
    app.supervisor.add(spec(a, { group: 'inner', maxRestarts: 1, ...FAST }));
    app.supervisor.add({ name: 'b', group: 'inner', run: slow('b') });
    const crash = () => (a.crash(), pass(20));
    await crash().then(crash);
    app.supervisor.add({ name: 'c', group: 'inner', run: slow('c') });
    expect(states(app)).toEqual(['outer running', 'inner backoff', 'a backoff', 'b backoff', 'c idle']);
    await pass(60).then(crash);
    expect(log).toEqual(['+a', '+b@0', '+a', '-b@30', '+a', '+b@80', '+c@80', '+a']);
    expect(messages([app.supervisor.get('inner').lastError])[0]).toContain(
      'a was given up on after 1 restart in 60 s. It failed: boom.',
    );
  });

  it('restarts a nested group that is only a bystander', async () => {
    const app = await started([]);
    const a = puppet('a');
    app.supervisor.group({ name: 'outer', strategy: 'one-for-all', ...FAST });
    app.supervisor.add(spec(a, { group: 'outer' }));
    app.supervisor.group({ name: 'inner', group: 'outer' });
    app.supervisor.add({ name: 'b', group: 'inner', run: slow('b') });
    app.events.length = 0;
    a.crash();
    await pass(100);
    expect(
      app
        .eventsOf('worker')
        .map(({ name, state, restarts }) => `${name} ${state} ${restarts}`)
        .join(', '),
    ).toBe(
      'a backoff 0, inner stopping 0, b stopping 0, b backoff 0, inner backoff 0, a running 1, inner running 1, b running 1',
    );
  });
});

describe('a restart of a group', () => {
  const crashBeside = async (...others: object[]) => {
    const app = await started([], { drainDelay: 100 });
    const a = puppet('a');
    app.supervisor.group({ name: 'g', strategy: 'one-for-all', ...FAST });
    app.supervisor.add(spec(a, { group: 'g' }));
    for (const other of others) app.supervisor.add({ group: 'g', ...other } as any);
    a.crash();
    await pass(0);
    return app;
  };

  it('ends for good a member that is never restarted, and a job that gets done', async () => {
    const app = await crashBeside(
      { name: 'b', run: idle, restart: 'never' },
      { name: 'c', run: (context) => idle(context).then(throwing()), restart: 'never' },
      { name: 'manual', run: idle, autoStart: false },
      { name: 'again', run: idle, once: true, restart: 'on-failure' },
      { name: 'done', run: () => sleep(5), once: true, restart: 'on-failure' },
    );
    await pass(100);
    expect(states(app)).toEqual([
      'g running',
      'a running',
      'b stopped',
      'c failed',
      'manual idle',
      'again running',
      'done stopped',
    ]);
  });

  it('fails a job that it cuts short and may not run again', async () => {
    const app = await crashBeside({ name: 'job', run: idle, once: true });
    expect(await elapse(app.stop())).toMatchObject({
      exitCode: 1,
      errors: [{ message: expect.stringContaining('The job job was cut short by a restart of its group') }],
    });
  });

  it('logs a member that fails as it ends, and restarts it too', async () => {
    const app = await crashBeside({ name: 'b', run: ({ signal }) => aborted(signal).then(throwing()) });
    await pass(100);
    expect([states(app), app.eventsOf('error')]).toMatchObject([
      ['g running', 'a running', 'b running'],
      [{ source: 'Worker b', error: boom }],
    ]);
  });

  it('gives way to a stop, which ends the other members at their own turn', async () => {
    const app = await crashBeside({ name: 'b', run: slow('b') }, { name: 'c', run: slow('c') });
    expect([(await elapse(app.stop())).ok, log]).toEqual([true, ['+a', '+b@0', '+c@0', '-c@10', '-b@110']]);
    expect(states(app)).toEqual(['g stopped', 'a stopped', 'b stopped', 'c stopped']);
  });

  it('of a nested group gives way to a stop too', async () => {
    const app = await started([], { drainDelay: 100 });
    const a = puppet('a');
    app.supervisor.group({ name: 'outer' });
    app.supervisor.group({ name: 'inner', group: 'outer', maxRestarts: 0 });
    for (const worker of [spec(a), { name: 'b', run: slow('b') }, { name: 'c', run: slow('c') }])
      app.supervisor.add({ ...worker, group: 'inner' });
    a.crash();
    await pass(0).then(() => elapse(app.stop()));
    expect(log.slice(3)).toEqual(['-c@10', '-b@110']);
  });
});

describe('a group that ends', () => {
  it('ends every member when it is removed, even if one fails as it does', async () => {
    const app = await started([]);
    const group = app.supervisor.group({ name: 'g' });
    app.supervisor.add({ name: 'a', group: 'g', run: slow('a') });
    app.supervisor.add({ name: 'b', group: 'g', run: ({ signal }) => aborted(signal).then(throwing()) });
    await app.supervisor.scale('a', 2);
    const removal = app.supervisor.remove('g');
    await expect(group.start()).rejects.toThrow('it has been removed');
    await expect(elapse(removal)).rejects.toBe(boom);
    expect([log.slice(2), states(app)]).toEqual([['-a@10', '-a@20'], []]);
    expect(app.supervisor.add({ name: 'a', run: idle }).state).toBe('running');
  });

  it('is waited for by a stop that comes while it is removed', async () => {
    const app = await started([closes('db')]);
    app.supervisor.group({ name: 'outer' });
    app.supervisor.group({ name: 'g', group: 'outer' });
    app.supervisor.add({ name: 'a', group: 'g', run: slow('a') });
    void app.supervisor.remove('g');
    expect(app.inspect().workers).toMatchObject([{ name: 'outer', members: [] }]);
    await elapse(app.stop());
    expect(log).toEqual(['+a@0', '-a@10', '-db@10']);
  });

  it('stops the app when every limit above a worker is reached, with the cause', async () => {
    const app = await started([]);
    app.supervisor.group({ name: 'top', maxRestarts: 0 });
    app.supervisor.group({ name: 'inner', group: 'top', maxRestarts: 0 });
    app.supervisor.add({ name: 'w', group: 'inner', run: throwing() });
    await app.lifecycle.waitFor('failed');
    expect(states(app)).toEqual(['top failed', 'inner failed', 'w failed']);
    expect(app.eventsOf('error')).toMatchObject([
      {
        source: 'Worker top',
        fatal: true,
        error: {
          cause: boom,
          message: expect.stringMatching(/inner was given up on after 0 restarts.*w was given up on.*boom\.$/),
        },
      },
    ]);
  });

  it('gives up on a member that is not critical alone, by its own limit', async () => {
    const app = await started([]);
    app.supervisor.group({ name: 'top' });
    app.supervisor.group({ name: 'g', group: 'top', maxRestarts: 0, critical: false });
    app.supervisor.add({
      name: 'w',
      group: 'g',
      run: () => note('run') && throwing()(),
      critical: false,
      maxRestarts: 1,
      ...FAST,
    });
    const a = puppet('a');
    app.supervisor.add(spec(a, { group: 'g' }));
    await pass(100);
    expect([log, states(app)]).toEqual([
      ['run@0', '+a', 'run@10'],
      ['top running', 'g running', 'w failed', 'a running'],
    ]);
    a.crash();
    await pass(1000);
    expect(states(app)).toEqual(['top running', 'g failed', 'w failed', 'a failed']);
  });
});
