import { Background, Injectable, OnReady, OnShutdown, OnStart, Supervisor, type WorkerContext } from 'tidewell';
import { describe, expect, it, vi } from 'vitest';
import { aborted, appOf, boom, elapse, node, sleep, started, throwing } from '../support/index.js';
import { FAST, log, note, puppet, spec, useStory } from '../support/story.js';

useStory();

describe('@Background', () => {
  it('begins after every start hook, and ends at its turn, before its shutdown hooks', async () => {
    @Injectable({ inject: ['queue'] })
    class Consumer {
      @Background async consume({ signal }: WorkerContext) {
        note('consuming');
        await aborted(signal).then(() => (note('told'), sleep(10)));
        note('follow-up sent');
      }
      @Background({ stopOn: 'drain' }) async intake({ signal }: WorkerContext) {
        await aborted(signal).then(() => note('intake ended'));
      }
      @OnShutdown close() {
        note('closed');
      }
    }
    const app = appOf(
      [
        Consumer,
        node('queue', [], { onShutdown: () => note('queue closed') }),
        node('slow', [], { onStart: () => sleep(100) }),
        node('api', [Consumer as any], { onShutdown: () => sleep(20) }),
      ],
      { drainDelay: 50 },
    );
    await elapse(app.start());
    expect((await elapse(app.stop())).ok).toBe(true);
    expect(log).toEqual([
      'consuming@100',
      'intake ended@100',
      'told@170',
      'follow-up sent@180',
      'closed@180',
      'queue closed@180',
    ]);
    expect(vi.getTimerCount()).toBe(0);
  });

  it('holds the start for ready(), over restarts, and fails it at readyTimeout', async () => {
    const consumer = (ms: number) => {
      class Consumer {
        @Background({ readyTimeout: 100, ...FAST }) async run({ ready, signal, attempt }: WorkerContext) {
          if (attempt === 1) throw boom;
          setTimeout(ready, ms);
          await aborted(signal);
        }
        @OnReady ready() {
          note('ready');
        }
      }
      return Consumer;
    };
    await elapse(appOf([consumer(50)]).start());
    await expect(elapse(appOf([consumer(500)]).start())).rejects.toMatchObject({
      cause: { code: 'TIDEWELL_TIMEOUT', message: expect.stringContaining('Consumer.run') },
    });
    expect(log).toEqual(['ready@60']);
  });

  it('does not run with workers: false, nor in a start that fails', async () => {
    class Consumer {
      @Background run() {
        note('ran');
      }
    }
    const app = await started([Consumer], { workers: false });
    app.supervisor.add(spec(puppet('added')));
    await expect(appOf([Consumer, node('bad', [], { onStart: throwing() })]).start()).rejects.toThrow('boom');
    expect([(await app.stop()).ok, log]).toEqual([true, []]);
  });

  it('joins a group that a start hook adds, and says so when there is none', async () => {
    class Member {
      @Background({ group: 'pipeline' }) run({ signal }: WorkerContext) {
        return aborted(signal);
      }
    }
    @Injectable()
    class Setup {
      constructor(readonly supervisor: Supervisor) {}
      @OnStart add() {
        this.supervisor.group({ name: 'pipeline' });
      }
    }
    expect((await started([Member, Setup])).inspect().workers).toMatchObject([
      { name: 'pipeline', members: [{ name: 'Member.run', state: 'running' }] },
    ]);
    await expect(appOf([Member]).start()).rejects.toMatchObject({ cause: { code: 'TIDEWELL_UNKNOWN_NAME' } });
  });
});
