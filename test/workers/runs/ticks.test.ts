import { Every, OnShutdown, type WorkerContext } from 'tidewell';
import { describe, expect, it } from 'vitest';
import { appOf, elapse, errorOf, sleep, started } from '../../support/index.js';
import { log, note, pass, useStory } from '../../support/story.js';

useStory();

describe('@Every', () => {
  it('never overlaps, pauses while suspended, and lets a running tick finish', async () => {
    class Sweeper {
      @Every(100) async sweep({ signal }: WorkerContext) {
        note('tick');
        await sleep(150);
        if (signal.aborted) note('aborted');
      }
      @OnShutdown close() {
        note('closed');
      }
    }
    const app = await started([Sweeper]);
    await pass(350).then(() => elapse(app.suspend()));
    await pass(550).then(() => app.resume());
    await pass(10).then(() => elapse(app.stop()));
    expect(log).toEqual(['tick@100', 'tick@300', 'tick@1000', 'closed@1150']);
  });

  it('needs an interval', () => {
    class Wrong {
      @Every(0) sweep() {}
    }
    expect(errorOf(() => appOf([Wrong])).message).toContain('The interval of @Every on Wrong.sweep');
  });
});
