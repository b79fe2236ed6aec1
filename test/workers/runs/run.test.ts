import { type WorkerContext } from 'tidewell';
import { describe, expect, it } from 'vitest';
import {
  aborted,
  boom,
  elapse,
  errorOf,
  gate,
  never,
  outcomes,
  sleep,
  started,
  throwing,
} from '../../support/index.js';
import {
  elapsed,
  FAST,
  idle,
  log,
  messages,
  note,
  pass,
  says,
  slow,
  states,
  takes,
  useStory,
} from '../../support/story.js';

useStory();
const add = async (run: (context: WorkerContext) => unknown, options = {}) => {
  const app = await started([]);
  return { app, worker: app.supervisor.add({ name: 'w', run, restart: 'never', critical: false, ...options }) };
};

describe('a run', () => {
  it('has ended only when its children have, and then its clean-ups, last first', async () => {
    const { app } = await add(({ signal, defer, fork }) => {
      defer(takes(10, 'first'));
      defer(takes(10, 'second'));
      fork('child', (child) => {
        child.defer(takes(10, "child's"));
        child.fork('grandchild', slow('grandchild'));
      });
      return aborted(signal);
    });
    expect((await elapse(app.stop())).ok).toBe(true);
    expect(log).toEqual(['+grandchild@0', '-grandchild@10', "child's@20", 'second@30', 'first@40']);
  });

  it('waits for its children when it returns, and aborts each signal only at its own end', async () => {
    const { worker } = await add(({ signal, fork, defer }) => {
      signal.onabort = () => note('parent aborted');
      defer(() => fork('farewell', takes(5, 'farewell')));
      fork('child', (child) => ((child.signal.onabort = () => note('child aborted')), sleep(20)));
    });
    await elapse(worker.waitFor('stopped'));
    expect(log).toEqual(['child aborted@20', 'farewell@25', 'parent aborted@25']);
  });

  it('fails with a child, which aborts the others, and cleans up before it restarts', async () => {
    const run = async ({ signal, fork, defer, attempt }: WorkerContext) => {
      note(`run ${attempt}`);
      defer(takes(10, 'clean-up'));
      fork('sibling', slow('sibling'));
      if (attempt === 1) fork('outer', (outer) => outer.fork('inner', () => sleep(10).then(throwing())));
      await aborted(signal).then(() => signal.throwIfAborted());
    };
    const { app, worker } = await add(run, { restart: 'on-failure', ...FAST });
    await pass(100);
    expect([log, worker.lastError]).toEqual([
      ['run 1@0', '+sibling@0', '-sibling@20', 'clean-up@30', 'run 2@40', '+sibling@40'],
      boom,
    ]);
    expect(app.eventsOf('error')).toEqual([{ type: 'error', source: 'The child w/inner', error: boom, fatal: false }]);
  });

  it('keeps its first failure, logs the later ones, and runs every clean-up', async () => {
    const later = new Error('later');
    const { app, worker } = await add(({ defer, fork }) => {
      defer(says('clean-up'));
      defer(throwing(later));
      fork('child', ({ signal }) => aborted(signal).then(throwing(later)));
      throw boom;
    });
    await elapse(worker.waitFor('failed'));
    expect([worker.lastError, log]).toEqual([boom, ['clean-up']]);
    expect(app.eventsOf('error').map(({ source, error }) => [source, error])).toEqual([
      ['The child w/child', later],
      ['Worker w, as it ended,', later],
    ]);
  });

  it('fails if a clean-up does', async () => {
    const { worker } = await add(({ defer }) => defer(throwing()));
    await elapse(worker.waitFor('failed'));
    expect(worker.lastError).toBe(boom);
  });

  it("is given up on at its timeout if it ignores a child's failure", async () => {
    const { app, worker } = await add(({ fork }) => (fork('child', throwing()), never()), {
      restart: 'always',
      critical: true,
      timeout: 50,
    });
    await elapse(worker.waitFor('failed'));
    expect([elapsed(), (await elapse(app.stop())).errors[0]]).toMatchObject([
      50,
      { cause: boom, message: expect.stringContaining('w failed: boom, and would not stop') },
    ]);
  });

  it('names a child that will not end, and waits a second more for one that can be killed', async () => {
    const { app } = await add(
      ({ fork }) =>
        fork('outer', (outer) =>
          outer.fork('deaf', ({ overdue }) =>
            aborted(overdue)
              .then(() => note('overdue'))
              .then(never),
          ),
        ),
      { timeout: 50 },
    );
    const report = await elapse(app.stop());
    expect([log, report.durationMs, outcomes(report)]).toEqual([['overdue@50'], 1050, ['w timeout']]);
    expect(messages([app.supervisor.get('w').lastError])[0]).toContain(
      'w, with its child w/outer, w/deaf, did not finish within 50 ms',
    );
  });

  it('can be stopped, and can fail, at the end of a long chain of forks', async () => {
    const page = (left: number) => (context: WorkerContext) =>
      left ? Promise.resolve().then(() => context.fork('page', page(left - 1))) : idle(context).then(throwing());
    const { app } = await add(page(12_000));
    expect((await pass(0).then(() => app.stop())).errors).toEqual([boom]);
  });

  it('gives a child that comes late the signals as they are', async () => {
    const look = ({ signal, overdue }: WorkerContext) => note(`${signal.aborted} ${overdue.aborted}`);
    const { app } = await add(
      async ({ signal, overdue, fork }) => {
        for (const moment of [AbortSignal.abort(), signal, overdue])
          await aborted(moment).then(() => fork('child', look));
      },
      { timeout: 50 },
    );
    await pass(10).then(() => elapse(app.stop()));
    expect(log).toEqual(['false false@0', 'true false@10', 'true true@60']);
  });

  it('runs a clean-up that comes after its end at once, and refuses a child then', async () => {
    let context!: WorkerContext;
    const { app, worker } = await add((given) => (context = given));
    await worker.waitFor('stopped');
    context.defer(throwing());
    await pass(0);
    expect(app.eventsOf('error')).toMatchObject([{ source: 'A clean-up of w', error: boom }]);
    expect(errorOf(() => context.fork('late', idle))).toMatchObject({
      code: 'TIDEWELL_WRONG_STATE',
      message: expect.stringContaining('w/late cannot be forked'),
    });
    expect(errorOf(() => context.fork(idle as any, idle)).message).toContain('The name that w gave to fork()');
    expect(errorOf(() => context.fork('x', 1 as any)).message).toContain('What w gave to fork()');
    expect(errorOf(() => context.defer(1 as any)).message).toContain('What w gave to defer()');
  });

  it.each([
    ['returns', (draining) => aborted(draining)],
    ['throws the abort', (draining) => aborted(draining).then(() => draining.throwIfAborted())],
  ])('has not failed if it %s because the drain began', async (_, run) => {
    const app = await started([], { drainDelay: 50 });
    app.supervisor.add({ name: 'w', run: () => run(app.lifecycle.draining) });
    expect([(await elapse(app.stop())).ok, states(app)]).toEqual([true, ['w stopped']]);
  });

  it('is told how the last one ended', async () => {
    const endings = [() => 0, throwing(Object.assign(new Error(), { exitCode: 7 })), throwing('text'), idle];
    await add((context) => (log.push(String(context.previousExit)), endings[context.attempt - 1](context)), {
      restart: 'always',
      ...FAST,
    });
    await pass(100);
    expect(log).toEqual(['undefined', '0', '7', '1']);
  });
});

describe('a runnable', () => {
  const runnable = (more = {}) => {
    const ended = gate();
    return {
      start: () => sleep(10).then(() => 'handle'),
      wait: () => ended,
      stop: (handle) => (note(`stop ${handle}`), ended.open(), sleep(5)),
      ended,
      ...more,
    };
  };

  it('is starting until start() resolves, and its stop() is awaited', async () => {
    const { app, worker } = await add(runnable() as any);
    expect(worker.state).toBe('starting');
    await elapse(worker.waitFor('running'));
    expect([await elapse(app.stop()), log]).toMatchObject([{ ok: true, durationMs: 5 }, ['stop handle@10']]);
  });

  it('is not stopped once it has ended by itself', async () => {
    const { worker } = await add(runnable({ wait: () => 0 }) as any);
    await elapse(worker.waitFor('stopped'));
    expect([log, worker.lastError]).toEqual([[], undefined]);
  });

  it.each([true, false])('reports the error of its stop(), with a kill(): %s', async (kills) => {
    const run = runnable({
      stop: throwing(),
      ...(kills && { kill: () => (run.ended.open(), throwing(new Error('ignored'))()) }),
    });
    const { app } = await add(run as any, { timeout: 100 });
    await pass(10);
    expect(await elapse(app.stop())).toMatchObject({
      durationMs: 100,
      errors: [{ code: 'TIDEWELL_TIMEOUT', cause: boom }],
    });
  });
});
