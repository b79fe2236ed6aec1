import { OnReload, OnResume, OnSuspend, type WorkerContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { appOf, boom, elapse, node, outcomes, sleep, started, throwing } from '../../support/index.js';
import { control, log, messages, note, pass, provider, says, takes, useStory } from '../../support/story.js';

useStory();

describe('reload, suspend and resume', () => {
  function part(name: string, inject: string[] = [], fails: Record<string, () => unknown> = {}) {
    const act = (what) => sleep(10).then(() => (log.push(`${what} ${name}`), fails[what]?.()));
    class Part {
      @OnReload({ name }) reload() {
        return act('reload');
      }
      @OnSuspend({ name }) suspend() {
        return act('suspend');
      }
      @OnResume({ name }) resume() {
        return act('resume');
      }
    }
    return { provide: name, useFactory: () => new Part(), inject };
  }

  it('follow the graph, one operation at a time, and repeat nothing', async () => {
    const app = await started([part('api', ['db']), part('db')]);
    const reports = await elapse(Promise.all([app.resume(), app.reload(), app.suspend(), app.suspend(), app.resume()]));
    expect(log).toEqual(['reload db', 'reload api', 'suspend api', 'suspend db', 'resume db', 'resume api']);
    expect(reports.map(({ ok, hooks }) => ok && hooks.length)).toEqual([0, 2, 2, 0, 2]);
  });

  it('report a failed reload, and keep running', async () => {
    const app = await started([part('api', ['db']), part('db', [], { reload: throwing() })]);
    expect(outcomes(await elapse(app.reload()))).toEqual(['db failed', 'api ok']);
    expect([app.state, await app.stop()]).toMatchObject(['running', { ok: true, hooks: [] }]);
  });

  it('resume what a failed suspend had suspended', async () => {
    const app = await started([part('api', ['cache']), part('cache', ['db'], { suspend: throwing() }), part('db')]);
    expect(await elapse(app.suspend())).toMatchObject({ ok: false, errors: [boom] });
    expect([log, (await app.health.readiness()).status]).toEqual([
      ['suspend api', 'suspend cache', 'resume api'],
      'ok',
    ]);
  });

  it('stay suspended after a failed resume, and finish it on the next', async () => {
    const app = await started([part('api', ['db'], { resume: vi.fn().mockRejectedValueOnce(boom) }), part('db')]);
    await elapse(
      app
        .suspend()
        .then(() => (log.length = 0))
        .then(() => app.resume()),
    );
    expect(app.lifecycle.suspended).toBe(true);
    await elapse(app.resume());
    expect([app.lifecycle.suspended, log]).toEqual([false, ['resume db', 'resume api', 'resume api']]);
  });

  it('wait for the start, and give way to a stop, which closes nothing under them', async () => {
    const app = appOf([
      part('api', ['db']),
      { ...part('db'), onStart: () => sleep(5), onShutdown: () => log.push('closed') },
    ]);
    void app.start();
    const operations = Promise.all([app.reload(), app.suspend()]);
    expect((await elapse(sleep(8).then(() => app.stop()))).ok).toBe(true);
    expect([(await operations).map(({ ok }) => ok), log]).toEqual([
      [false, false],
      ['reload db', 'closed'],
    ]);
  });

  it('can be routed to, and can save state before a shutdown', async () => {
    const app = await control({ routes: { a: 'reload', b: 'suspend', c: 'resume', d: 'suspend-and-shutdown' } }, [
      { ...part('db'), onShutdown: () => log.push('closed') },
    ]);
    for (const topic of 'abcd') app.router.emit(topic);
    await elapse(app.lifecycle.waitFor('stopped'));
    expect([log, (await app.stop()).reason]).toEqual([
      ['reload db', 'suspend db', 'resume db', 'suspend db', 'closed'],
      'd',
    ]);
  });
});

describe('suspending', () => {
  const part = (name: string, inject: string[] = [], more = {}) =>
    provider(name, inject, { OnSuspend: says(`suspend ${name}`), OnResume: says(`resume ${name}`), ...more });

  it('suspends again what a failed resume had resumed, and only that', async () => {
    const app = await started([
      part('journal'),
      part('api', ['journal'], { OnResume2: throwing() }),
      part('cache', ['api'], { OnResume: throwing() }),
      part('top', ['cache']),
    ]);
    await app.suspend();
    log.length = 0;
    expect([(await app.resume()).ok, (await app.suspend()).ok, log]).toEqual([
      false,
      true,
      ['resume journal', 'resume api', 'suspend api', 'suspend journal'],
    ]);
  });

  it('does not suspend twice a provider whose only resume hook failed', async () => {
    const app = await started([part('a', [], { OnResume: throwing() })]);
    for (const operation of ['suspend', 'resume', 'suspend'] as const) await app[operation]();
    expect(log).toEqual(['suspend a']);
    expect(app.eventsOf('operation').map(({ operation, ok }) => `${operation} ${ok}`)).toEqual([
      'suspend true',
      'resume false',
    ]);
  });

  it('stays suspended if that fails too, and reports a failure to undo a suspend', async () => {
    const second = new Error('second');
    const app = await started([
      part('db', [], { OnSuspend: throwing() }),
      part('api', ['db'], { OnResume: throwing(second) }),
    ]);
    expect([(await app.suspend()).errors, app.lifecycle.suspended]).toEqual([[boom, second], true]);
    expect([(await app.suspend()).errors, app.lifecycle.suspended, log]).toEqual([[boom], true, ['suspend api']]);
  });

  it('can be done over and over, also with a provider that has only one of the two hooks', async () => {
    const app = await started([
      provider('a', [], { OnSuspend: takes(5, 'suspend') }),
      provider('b', [], { OnResume: says('resume') }),
    ]);
    for (const operation of ['suspend', 'resume', 'resume', 'suspend', 'resume'] as const)
      await elapse(app[operation]());
    expect([log, app.eventsOf('operation')[0]]).toEqual([
      ['suspend@5', 'resume', 'suspend@10', 'resume'],
      { type: 'operation', operation: 'suspend', ok: true, durationMs: 5 },
    ]);
  });

  it('gives resumed() true on a resume, and false on a stop', async () => {
    async function consume({ resumed }: WorkerContext) {
      while (await resumed()) await takes(10, 'job')();
    }
    const app = await started([provider('Consumer', [], { Background: consume })]);
    for (const operation of ['suspend', 'resume', 'suspend'] as const)
      await elapse(app[operation]()).then(() => pass(operation === 'resume' ? 5 : 100));
    expect([(await elapse(app.stop())).ok, log]).toEqual([true, ['job@10', 'job@120']]);
  });

  it('needs a running app', async () => {
    const app = appOf([part('a')]);
    expect(messages((await app.suspend()).errors)).toEqual([
      expect.stringContaining('suspend() did not run, because the app is idle'),
    ]);
    await app.start();
    await app.suspend();
    void app.stop();
    expect([(await app.resume()).ok, app.lifecycle.suspended, log]).toEqual([false, true, ['suspend a']]);
  });
});

describe('an operation that the start asks for', () => {
  it('runs at once for a ready hook', async () => {
    const ready = async () => log.push(`ok: ${(await app.lifecycle.suspend()).ok}`);
    const app = appOf([provider('A', [], { OnReady: ready, OnSuspend: says('suspend') })]);
    await app.start();
    expect([log, (await app.health.readiness()).status]).toEqual([['suspend', 'ok: true'], 'suspended']);
  });

  it('is put off for a start hook, which is told so rather than left to hang', async () => {
    const start = async () => note(messages((await app.lifecycle.reload()).errors)[0].slice(0, 46));
    const app = appOf([
      provider('A', [], { OnStart: start, OnReady: takes(10, 'ready'), OnReload: () => note('reload') }),
    ]);
    await elapse(app.start());
    expect(log).toEqual(['TIDEWELL_WRONG_STATE: reload() has not run yet@1000', 'ready@1010', 'reload@1010']);
  });

  it('is answered in full if the hook did not wait for it', async () => {
    let report;
    const app = appOf([
      node('a', [], { onStart: () => void (report = app.lifecycle.reload()) }),
      node('b', ['a'], { onStart: () => sleep(5000) }),
    ]);
    await elapse(app.start());
    expect(await report).toMatchObject({ ok: true });
  });
});
