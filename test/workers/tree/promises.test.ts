import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { aborted, boom, elapse, sleep, started } from '../../support/index.js';
import { FAST, log, pass, puppet, spec, useStory } from '../../support/story.js';

useStory();

describe('groups', () => {
  it('restart exactly whom their strategy says, last stopped first and in order again', async () => {
    const strategies = fc.constantFrom('one-for-one', 'one-for-all', 'rest-for-one');
    const property = fc.asyncProperty(
      strategies,
      fc.integer({ min: 1, max: 6 }),
      fc.array(fc.nat(), { maxLength: 6 }),
      fc.nat(5),
      async (strategy, size, crashes, maxRestarts) => {
        const app = await started([]);
        app.supervisor.group({ name: 'g', strategy, maxRestarts, ...FAST });
        const members = Array.from({ length: size }, (_, index) => puppet(`w${index}`));
        for (const member of members) app.supervisor.add(spec(member, { group: 'g' }));
        for (const [count, pick] of crashes.slice(0, maxRestarts + 1).entries()) {
          const culprit = members[pick % size];
          log.length = 0;
          culprit.crash();
          await pass(100);
          const hit =
            count === maxRestarts || strategy === 'one-for-all'
              ? members
              : strategy === 'one-for-one'
                ? [culprit]
                : members.slice(pick % size);
          const stops = hit
            .filter((member) => member !== culprit)
            .map(({ name }) => `-${name}`)
            .reverse();
          expect(log).toEqual(count === maxRestarts ? stops : [...stops, ...hit.map(({ name }) => `+${name}`)]);
        }
        expect((await elapse(app.stop())).exitCode).toBe(crashes.length > maxRestarts ? 1 : 0);
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 200 });
  });

  it('never run a worker twice at once, and leave all running or none, however crashes and the stop fall', async () => {
    const strategy = fc.constantFrom('one-for-one', 'one-for-all', 'rest-for-one');
    const crashes = fc.array(fc.tuple(fc.nat(4), fc.nat(15)), { maxLength: 12, size: 'max' });
    const property = fc.asyncProperty(strategy, strategy, crashes, fc.boolean(), async (outer, inner, plan, settle) => {
      const app = await started([]);
      const live = [0, 0, 0, 0, 0];
      const crash: (() => void)[] = [];
      let overlapped = false;
      app.supervisor.group({ name: 'outer', strategy: outer, maxRestarts: 99, ...FAST });
      live.forEach((_, id) => {
        if (id === 1) app.supervisor.group({ name: 'inner', group: 'outer', strategy: inner, maxRestarts: 1, ...FAST });
        const run = ({ signal }) => {
          overlapped ||= ++live[id] > 1;
          return new Promise(
            (resolve, reject) => (
              (crash[id] = () => reject(boom)),
              void aborted(signal)
                .then(() => sleep(3))
                .then(resolve)
            ),
          ).finally(() => live[id]--);
        };
        app.supervisor.add({ name: `w${id}`, run, group: id > 0 && id < 4 ? 'inner' : 'outer' });
      });
      for (const [id, ms] of plan) await pass(ms).then(() => crash[id]());
      if (settle) await pass(500).then(() => expect(live).toEqual([1, 1, 1, 1, 1]));
      await elapse(app.stop());
      expect([overlapped, live]).toEqual([false, [0, 0, 0, 0, 0]]);
      await pass(500);
      expect([live, vi.getTimerCount()]).toEqual([[0, 0, 0, 0, 0], 0]);
    });
    await fc.assert(property, { seed: 5, numRuns: 500 });
  });
});
