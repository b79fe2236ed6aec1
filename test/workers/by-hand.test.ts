import { expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, errorOf, node, sleep, started, throwing } from '../support/index.js';
import {
  elapsed,
  FAST,
  idle,
  log,
  note,
  pass,
  provider,
  puppet,
  says,
  slow,
  spec,
  states,
  useStory,
} from '../support/story.js';

useStory();
const manual = (run: any, options = {}, hooks = {}) =>
  provider('A', [], { Background: [run, { name: 'w', autoStart: false, ...options }], ...hooks });
const shown = (app) =>
  app
    .eventsOf('worker')
    .map(({ state }) => state)
    .join(' ');

it('waits for start(), stops with no failure, and starts again', async () => {
  const app = await started([manual(slow('w'), { readyTimeout: 100, restart: 'always' })]);
  const worker = app.supervisor.get('w');
  await pass(100);
  for (const call of ['start', 'start', 'stop', 'stop'] as const) await elapse(worker[call]()).then(() => note(call));
  await pass(880);
  expect([worker.state, (await app.health.readiness()).status]).toEqual(['stopped', 'ok']);
  await elapse(worker.start());
  expect([(await elapse(app.stop())).ok, worker.restarts]).toEqual([true, 0]);
  expect(log).toEqual(['+w@100', 'start@110', 'start@110', '-w@120', 'stop@120', 'stop@120', '+w@1000', '-w@1020']);
  expect(shown(app)).toBe('starting running stopping stopped idle starting running stopping stopped');
});

it.each([
  ['stop start', ['+w@0', '-w@10', '+w@10'], 'running'],
  ['stop start stop', ['+w@0', '-w@10'], 'stopped'],
  ['stop start stop start', ['+w@0', '-w@10', '+w@10'], 'running'],
])('obeys the last of calls that cross, and never overlaps: %s', async (calls, expected, state) => {
  const worker = (await started([])).supervisor.add({ name: 'w', run: slow('w') });
  await elapse(Promise.all(calls.split(' ').map((call) => worker[call]())));
  await pass(100);
  expect([log, worker.state]).toEqual([expected, state]);
});

it('cuts a backoff short, or calls off the restart', async () => {
  const run = (context) => (note('run'), context.attempt < 3 ? sleep(5).then(throwing()) : idle(context));
  const worker = (await started([])).supervisor.add({ name: 'w', run, backoff: { min: 100, max: 100 } });
  await pass(10).then(() => worker.start());
  await pass(10).then(() => worker.stop());
  await pass(1000);
  expect([log, worker.state, vi.getTimerCount()]).toEqual([['run@0', 'run@10'], 'stopped', 0]);
});

it('rejects start() if the worker is given up on first, and gives it a fresh limit the next time', async () => {
  const app = await started([
    manual(() => note('run') && throwing()(), { readyTimeout: 100, critical: false, maxRestarts: 1, ...FAST }),
  ]);
  for (let round = 0; round < 2; round++) await expect(elapse(app.supervisor.get('w').start())).rejects.toBe(boom);
  expect(log).toEqual(['run@0', 'run@10', 'run@10', 'run@20']);
});

it('rejects stop() if the worker fails as it ends, which stops nothing else', async () => {
  const app = await started([]);
  const worker = app.supervisor.add({ name: 'w', run: ({ signal }) => aborted(signal).then(throwing()) });
  await expect(worker.stop()).rejects.toBe(boom);
  expect([worker.state, worker.lastError, app.state]).toEqual(['failed', boom, 'running']);
});

it('begins at its usual time if it is too early, and at once for a dependent of its provider', async () => {
  const start = (name) => () =>
    app.supervisor
      .get(name)
      .start()
      .then(() => sleep(10));
  const app = appOf([
    manual(slow('w'), {}, { OnStart: start('w'), Background2: [slow('v'), { name: 'v', autoStart: false }] }),
    node('api', ['A'], { onStart: () => Promise.all([start('v')(), start('later')()]) }),
  ]);
  await app.supervisor.add({ name: 'early', run: slow('early'), autoStart: false }).start();
  app.supervisor.add({ name: 'later', run: slow('later'), autoStart: false });
  await app.supervisor.add({ name: 'never', run: slow('never') }).stop();
  await elapse(app.start());
  expect(log).toEqual(['+v@10', '+later@10', '+early@20', '+w@20']);
});

it('gives new copies the state of the first', async () => {
  const app = await started([manual(idle)]);
  await app.supervisor.scale('w', 2);
  await app.supervisor.get('w').start();
  await app.supervisor.scale('w', 3);
  expect(states(app)).toEqual(['w running', 'w/2 idle', 'w/3 running']);
  await app.stop();
  expect(states(app)).toEqual(['w stopped', 'w/2 stopped', 'w/3 stopped']);
});

it('stops a group last first, and starts it again in order, without its jobs and idle members', async () => {
  const app = await started([]);
  const group = app.supervisor.group({ name: 'g', strategy: 'rest-for-one' });
  app.supervisor.add({ name: 'a', group: 'g', run: slow('a'), readyTimeout: 100 });
  app.supervisor.group({ name: 'inner', group: 'g' });
  app.supervisor.add({ name: 'b', group: 'inner', run: slow('b'), readyTimeout: 100 });
  app.supervisor.add({ name: 'job', group: 'g', run: () => note('job'), once: true });
  app.supervisor.add({ name: 'manual', group: 'g', run: slow('manual'), autoStart: false });
  await pass(100).then(() => elapse(group.stop()));
  expect(states(app).every((state) => state.endsWith(' stopped'))).toBe(true);
  await expect(app.supervisor.get('a').start()).rejects.toThrow(
    'WRONG_STATE: a cannot be started, because its group has ended. Start g.',
  );
  await expect(app.supervisor.scale('a', 2)).rejects.toThrow('which has ended');
  await elapse(group.start());
  expect(log).toEqual(['+a@0', '+b@10', 'job@20', '-b@110', '-a@120', '+a@120', '+b@130']);
  expect([elapsed(), states(app)]).toEqual([
    140,
    ['g running', 'a running', 'inner running', 'b running', 'job stopped', 'manual stopped'],
  ]);
});

it('starts a group that was given up on, with a fresh limit', async () => {
  const app = await started([]);
  const [group, a] = [app.supervisor.group({ name: 'g', maxRestarts: 1, critical: false, ...FAST }), puppet('a')];
  app.supervisor.add(spec(a, { group: 'g' }));
  const crash = () => (a.crash(), pass(50));
  await crash().then(crash);
  expect(states(app)).toEqual(['g failed', 'a failed']);
  await group.start().then(crash);
  expect([states(app), (await app.health.readiness()).status]).toEqual([['g running', 'a running'], 'ok']);
});

it('refuses a worker that was removed, or an app that is stopping, and warns where workers are off', async () => {
  const app = await started([manual(idle)]);
  const removed = app.supervisor.add({ name: 'gone', run: idle });
  await app.supervisor.remove('gone');
  app.supervisor.add({ name: 'gone', run: idle });
  await expect(removed.start()).rejects.toMatchObject({
    code: 'TIDEWELL_WRONG_STATE',
    message: expect.stringContaining('gone cannot be started, because it has been removed'),
  });
  void app.stop();
  await expect(app.supervisor.get('w').start()).rejects.toThrow('w cannot be started, because the app is draining');

  const off = await started([manual(says('ran'))], { workers: false });
  await off.supervisor.get('w').start();
  expect([log, off.eventsOf('warning')[0].message]).toEqual([
    [],
    'w was not started, because the app has workers: false',
  ]);
});

it.each([{ once: 1 }, { autoStart: 'no' }, { startOn: 'boot' }])('refuses the option %o', (options) => {
  expect(errorOf(() => appOf([manual(idle, options)])).message).toContain(
    `Option "${Object.keys(options)[0]}" of @Background on A.background`,
  );
});
