import fc from 'fast-check';
import { type WorkerContext } from 'tidewell';
import { expect, it, vi } from 'vitest';
import { appOf, boom, elapse, sleep, throwing } from '../support/index.js';
import { FAST, pass, provider, states, useStory } from '../support/story.js';

useStory();

const NAMES = ['w0', 'w1', 'w2', 'w3', 'w4', 'w5'];
const ms = fc.integer({ min: 1, max: 30 });
const strategy = fc.constantFrom('one-for-one', 'one-for-all', 'rest-for-one');

const workers = fc.record({
  kind: fc.constantFrom('consumer', 'consumer', 'ticks', 'job', 'forks'),
  added: fc.boolean(),
  needs: fc.array(fc.nat(), { maxLength: 2 }),
  start: ms,
  work: ms,
  options: fc.record(
    {
      group: fc.constantFrom('outer', 'inner'),
      startOn: fc.constant('start'),
      stopOn: fc.constant('drain'),
      readyTimeout: fc.constant(500),
      autoStart: fc.constantFrom(true, true, false),
      critical: fc.boolean(),
    },
    { requiredKeys: [] },
  ),
});

const acts = fc.array(
  fc.tuple(
    fc.nat(25),
    fc.constantFrom('crash', 'crash', 'crash', 'start', 'stop', 'scale', 'remove', 'suspend', 'resume', 'request'),
    fc.constantFrom(...NAMES, 'outer', 'inner'),
  ),
  { maxLength: 25, size: 'max' },
);

// Provider i has worker i, or adds it, and depends on some of the providers before it. The stop may come at any time.
it('keeps its promises however workers, groups, tracked work, suspends and the stop fall', async () => {
  const seen = { runs: 0, jobs: 0, interrupted: 0, clean: 0 };
  const property = fc.asyncProperty(
    fc.array(workers, { minLength: 6, maxLength: 6 }),
    strategy,
    strategy,
    acts,
    fc.nat(40),
    async (specs, outer, inner, plan, delay) => {
      const broken: string[] = [];
      const up = new Set<number>();
      const counts = specs.map(() => ({ started: 0, stopped: 0 }));
      const live = new Set<string>();
      const crash: Record<string, () => void> = {};
      let openJobs = 0;
      const below: number[][] = [];
      const direct = specs.map(({ needs }, id) => (id === 0 ? [] : [...new Set(needs.map((pick) => pick % id))]));
      direct.forEach((needs, id) => (below[id] = needs.flatMap((need) => [need, ...below[need]])));
      const need = (ids: number[], what: string) =>
        ids.forEach((id) => up.has(id) || broken.push(`${what} without p${id}`));

      const job = (uses: number[], time: number) =>
        app.lifecycle.track(async () => {
          seen.jobs++;
          openJobs++;
          await sleep(time);
          need(uses, 'a job');
          openJobs--;
        });

      const runOf = (id: number) => async (context: WorkerContext) => {
        const { kind, work, added } = specs[id];
        // An added worker that begins early is promised only the providers that have started.
        const uses = added ? [...up] : [id, ...below[id]];
        const key = context.resumeId;
        if (live.has(key)) broken.push(`two runs of w${id}`);
        live.add(key);
        seen.runs++;
        context.defer(() => (need(uses, `the end of w${id}`), live.delete(key)));
        need(uses, `w${id}`);
        let crashed = false;
        crash[`w${id}`] = () => (crashed = true);
        await sleep(2).then(context.ready);
        const consume = async ({ resumed }: WorkerContext) => {
          while (!crashed && (await resumed())) await job(uses, work);
          void job(uses, work);
          if (crashed) throw boom;
        };
        if (kind === 'consumer') await consume(context);
        else if (kind === 'forks') for (const name of 'ab') context.fork(name, consume);
        else await job(uses, work).then(() => crashed && throwing()());
      };

      const optionsOf = (id: number): any => ({
        ...specs[id].options,
        ...FAST,
        name: `w${id}`,
        ...(specs[id].kind === 'job' && { once: true }),
      });
      const providers = specs.map(({ kind, added, start }, id) =>
        provider(
          `p${id}`,
          direct[id].map((other) => `p${other}`),
          {
            async OnStart() {
              need(below[id], `the start of p${id}`);
              await sleep(start);
              up.add(id);
              counts[id].started++;
              if (added) attempt(() => app.supervisor.add({ ...optionsOf(id), run: runOf(id), critical: false }));
            },
            OnShutdown: () => void job([id, ...below[id]], start),
            OnShutdown2() {
              need(below[id], `the stop of p${id}`);
              up.delete(id);
              counts[id].stopped++;
            },
            ...(!added &&
              (kind === 'ticks'
                ? { Every: [runOf(id), 10, optionsOf(id)] }
                : { Background: [runOf(id), optionsOf(id)] })),
          },
        ),
      );
      const app = appOf(providers, { drainDelay: delay });
      /** What is asked at random may be refused, but only with one of our own errors. */
      const attempt = (action: () => unknown) =>
        void (async () => action())().catch(
          (error) =>
            error === boom || /UNKNOWN_NAME|WRONG_STATE|TIMEOUT/.test(error.code) || broken.push(String(error)),
        );
      app.supervisor.group({ name: 'outer', strategy: outer, maxRestarts: 3, critical: false, ...FAST });
      app.supervisor.group({ name: 'inner', strategy: inner, group: 'outer', maxRestarts: 1, ...FAST });
      app.start().catch(() => undefined);

      for (const [wait, act, name] of plan) {
        await pass(wait);
        const actions = {
          crash: () => crash[name]?.(),
          start: () => app.supervisor.get(name).start(),
          stop: () => app.supervisor.get(name).stop(),
          scale: () => app.supervisor.scale(name, wait % 3),
          remove: () => app.supervisor.remove(name),
          suspend: () => app.suspend(),
          resume: () => app.resume(),
          request: () => app.state === 'running' && job([...up], 20).then(() => job([...up], 20)),
        };
        attempt(actions[act]);
      }
      if (app.state === 'starting') seen.interrupted++;
      const report = await elapse(app.stop());
      if (report.ok) seen.clean++;

      expect({ broken, live: live.size, openJobs, cut: report.cut }).toEqual({
        broken: [],
        live: 0,
        openJobs: 0,
        cut: [],
      });
      expect(counts.filter(({ started, stopped }) => started > 1 || stopped !== started)).toEqual([]);
      expect(states(app).filter((state) => !/ (stopped|failed)$/.test(state))).toEqual([]);
      const runs = seen.runs;
      await pass(2000);
      expect([seen.runs, vi.getTimerCount()]).toEqual([runs, 0]);
    },
  );
  await fc.assert(property, { seed: 8, numRuns: 500 });
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(20);
});
