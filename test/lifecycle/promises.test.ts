import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { appOf, boom, elapse, never, node, sleep, useFakeTime } from '../support/index.js';

useFakeTime();
const RUNS = { seed: 20_261_221, numRuns: 400 };

const hook = (fates: string[]) =>
  fc.option(fc.record({ ms: fc.integer({ min: 1, max: 60 }), fate: fc.constantFrom(...fates) }), { freq: 4 });
const graphs = (fates: string[], orders: (number | undefined)[]) =>
  fc
    .array(
      fc.record({
        picks: fc.array(fc.nat(), { maxLength: 3 }),
        position: fc.nat(),
        start: hook(fates),
        stop: hook(fates),
        order: fc.constantFrom(...orders),
      }),
      { minLength: 1, maxLength: 14, size: 'max' },
    )
    .map((specs) => {
      const below: Set<number>[] = [];
      return specs.map((spec, id) => {
        const needs = id === 0 ? [] : [...new Set(spec.picks.map((pick) => pick % id))];
        below[id] = new Set(needs.flatMap((need) => [need, ...below[need]]));
        return { ...spec, id, needs, below: below[id] };
      });
    });
type Graph = ReturnType<typeof graphs> extends fc.Arbitrary<infer T> ? T : never;

/** Registers the graph in shuffled order. A hook is over when it settles, or when it is told that its time is up. */
function build(graph: Graph) {
  const log: string[] = [];
  const behave =
    (label: string, { ms, fate }) =>
    async (_, { signal }) => {
      log.push(`${label} begins`);
      if (fate === 'hang') {
        signal.addEventListener('abort', () => log.push(`${label} over`));
        await never();
      }
      await sleep(fate === 'late' ? ms + 100 : ms);
      log.push(`${label} over`);
      if (fate === 'fail') throw boom;
      log.push(`${label} ok`);
    };
  const providers = graph
    .toSorted((a, b) => a.position - b.position)
    .map(({ id, needs, start, stop, order }) => ({
      ...node(
        `p${id}`,
        needs.map((need) => `p${need}`),
      ),
      useFactory: () => log.push(`made ${id}`),
      onStart: start ? { run: behave(`start ${id}`, start), timeout: 100 } : undefined,
      onShutdown: stop ? { run: behave(`stop ${id}`, stop), order } : undefined,
    }));
  return { log, create: (concurrency?: number) => appOf(providers, { hookTimeout: 200, concurrency }) };
}

it('keeps dependency order, and stops what started exactly once, whatever goes wrong', async () => {
  const fates = [...Array(12).fill('ok'), 'fail', 'hang', 'late'];
  const orders = [...Array(9).fill(undefined), -1, 0, 2];
  const property = fc.asyncProperty(
    graphs(fates, orders),
    fc.nat(400),
    fc.constantFrom(undefined, undefined, 1, 2),
    async (graph, stopAt, concurrency) => {
      const { log, create } = build(graph);
      const ordered = graph.filter(({ stop, order }) => stop && order !== undefined);
      if (ordered.some((a) => ordered.some((b) => a.below.has(b.id) && a.order! > b.order!))) {
        expect(create).toThrow('TIDEWELL_ORDER_CONFLICT');
        return;
      }
      const app = create(concurrency);
      app.start().catch(() => undefined);
      const report = await elapse(sleep(stopAt).then(() => app.stop()));
      await vi.runAllTimersAsync();

      const before = (first: string, second: string) => log.includes(first) && log.indexOf(first) < log.indexOf(second);
      for (const { id, below, start, stop, order } of graph) {
        const owed = stop && log.includes(start ? `start ${id} ok` : `made ${id}`);
        expect(log.filter((line) => line === `stop ${id} begins`)).toHaveLength(owed ? 1 : 0);
        for (const other of below) {
          if (log.includes(`start ${id} begins`) && graph[other].start)
            expect(before(`start ${other} ok`, `start ${id} begins`)).toBe(true);
          if (!log.includes(`stop ${other} begins`)) continue;
          if (owed) expect(before(`stop ${id} over`, `stop ${other} begins`)).toBe(true);
          if (log.includes(`start ${id} begins`)) expect(before(`start ${id} over`, `stop ${other} begins`)).toBe(true);
        }
        for (const later of ordered.filter(
          (other) => owed && other.order! > order! && log.includes(`stop ${other.id} begins`),
        )) {
          expect(before(`stop ${id} over`, `stop ${later.id} begins`)).toBe(true);
        }
      }
      const spoiled = graph.some(
        ({ id, start, stop }) =>
          (log.includes(`start ${id} begins`) && start!.fate !== 'ok') ||
          (log.includes(`stop ${id} begins`) && ['fail', 'hang'].includes(stop!.fate)),
      );
      expect([report.ok, report.exitCode === 0, app.state === 'stopped']).toEqual([!spoiled, !spoiled, !spoiled]);
    },
  );
  await fc.assert(property, RUNS);
});

it('starts and stops in exactly the time of the critical path', async () => {
  const property = fc.asyncProperty(graphs(['ok'], [undefined]), async (graph) => {
    const app = build(graph).create();
    for (const phase of ['start', 'stop'] as const) {
      const longest: number[] = [];
      for (const spec of graph)
        longest.push((spec[phase]?.ms ?? 0) + Math.max(0, ...spec.needs.map((need) => longest[need])));
      const began = Date.now();
      await elapse<unknown>(app[phase]());
      expect(Date.now() - began).toBe(Math.max(...longest));
    }
  });
  await fc.assert(property, RUNS);
});
