import { OnReload, OnResume, OnSuspend } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { appOf, boom, elapse, outcomes, sleep, started, throwing } from '../../support/index.js';
import { control, log, useStory } from '../../support/story.js';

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
