import { EventEmitter } from 'node:events';
import { OnEvent } from 'tidewell';
import {
  ControlModule,
  fromEmitter,
  fromIterable,
  healthChanges,
  Router,
  ticker,
  type ControlEvent,
} from 'tidewell/control';
import { describe, expect, it } from 'vitest';
import { aborted, appOf, boom, elapse, errorOf, never, node, sleep, started, throwing } from '../support/index.js';
import { control, log, note, pass, provider, record, takes, useStory } from '../support/story.js';

useStory();

describe('Router', () => {
  it.each([
    ['file/*', 'file/add file/a/b file', 'file/add'],
    ['file/**', 'file/add file/a/b files/x', 'file/add file/a/b'],
    ['**/end', 'end a/b/end a/bend', 'end a/b/end'],
    ['{a,b/?}.(x)', 'a.(x) b/1.(x) aa(x) a.x', 'a.(x) b/1.(x)'],
  ])('matches %s', async (pattern, topics, expected) => {
    const { router } = await control({ routes: { [pattern]: record } });
    for (const topic of topics.split(' ')) router.emit(topic);
    await pass(0);
    expect(log.join(' ')).toBe(expected);
  });

  it('calls methods and handlers behind middleware, falls back, and survives what throws', async () => {
    class Watcher {
      @OnEvent('file/*', { once: true }) first(event: ControlEvent) {
        log.push(`method ${event.topic}`);
      }
    }
    const app = await control(
      {
        routes: { 'file/*': () => false, bad: throwing() },
        middleware: [
          (event, next) =>
            event.topic === 'worse' ? throwing()() : event.topic !== 'drop' && next({ ...event, payload: 1 }),
        ],
        fallback: record,
      },
      [Watcher],
    );
    app.router.on('other', throwing())();
    expect(app.router.routes().map(({ pattern, handler }) => `${pattern} ${handler}`)).toEqual([
      'file/* file/*',
      'bad bad',
      'file/* Watcher.first',
    ]);
    for (const topic of ['bad', 'worse', 'drop', 'file/a', 'file/b', 'other']) app.router.emit(topic);
    expect((await elapse(app.stop())).ok).toBe(true);
    expect([log, app.eventsOf('error').map(({ error }) => error)]).toEqual([
      ['method file/a', 'file/b 1', 'other 1'],
      [boom, boom],
    ]);
    expect(app.router.emit('late')).toBe(false);
  });

  it('debounces up to a maximum wait, and delivers a pending burst at the drain', async () => {
    const app = await control({ routes: { x: { run: record, debounce: { wait: 50, maxWait: 100 } } } });
    for (let count = 1; count <= 6; count++) await pass(30 * Number(app.router.emit('x', count)));
    expect(log).toEqual(['x 4']);
    await elapse(app.stop());
    expect(log).toEqual(['x 4', 'x 6']);
  });

  it('drops the oldest events of a full queue, with a warning, and ends subscriptions at the stop', async () => {
    const app = await control({});
    const events = app.router.subscribe('n');
    for (let count = 0; count < 1500; count++) app.router.emit('n', count);
    await elapse(app.stop());
    const seen: unknown[] = [];
    for await (const { payload } of events) seen.push(payload);
    expect([seen.length, seen[0], seen.at(-1), app.eventsOf('warning').length]).toEqual([1000, 500, 1499, 1]);
  });

  it('is waited for by the drain, which names a handler that hangs', async () => {
    const routes = {
      x: { run: () => sleep(50).then(() => log.push('handled')) },
      '*': { name: 'stuck', run: never, timeout: 10 },
    };
    const app = await control({ routes }, [node('db', [], { onShutdown: () => log.push('closed') })], {
      drainTimeout: 100,
    });
    app.router.emit('x');
    expect([(await elapse(app.stop())).cut, log]).toEqual([[{ kind: 'work', name: 'stuck' }], ['handled', 'closed']]);
  });

  it('warns of a handler that nothing routes to', async () => {
    class Deaf {
      @OnEvent('x') hear() {}
    }
    expect((await started([Deaf])).eventsOf('warning')[0].message).toContain('Deaf.hear is marked @OnEvent');
    expect((await control({}, [Deaf])).eventsOf('warning')).toEqual([]);
  });

  it('refuses an action that it does not know', () => {
    expect(errorOf(() => ControlModule.forRoot({ routes: { x: 'restart' as any } })).message).toContain(
      'one of reload, suspend',
    );
  });

  it('hears tickers, iterables, emitters and health, none of which holds up the stop', async () => {
    const emitter = new EventEmitter();
    let up = true;
    async function* items() {
      yield 'one';
      await never();
    }
    const sources = [
      ticker(100),
      fromIterable('item', items()),
      fromEmitter('bus', emitter, ['ping']),
      healthChanges({ interval: 30 }),
    ];
    const app = await control({ sources, routes: { 'health/*': ({ topic }) => log.push(topic) }, fallback: record }, [
      node('db', [], { readiness: () => up }),
    ]);
    await pass(110);
    up = false;
    await pass(100);
    emitter.emit('ping', 7);
    expect(await elapse(app.stop())).toMatchObject({ ok: true, durationMs: 0 });
    expect([log.toSorted(), emitter.eventNames()]).toEqual([
      ['bus/ping 7', 'health/error', 'health/ok', 'item "one"', 'tick 1', 'tick 2'],
      [],
    ]);
  });

  it('reports health on every interval if asked to, and restarts a source that fails', async () => {
    let opened = 0;
    const flaky = fromIterable('flaky', async function* (signal) {
      yield ++opened;
      await (opened === 1 ? sleep(1).then(throwing()) : aborted(signal));
    });
    await control({
      sources: [healthChanges({ interval: 400, on: 'interval' }), flaky],
      fallback: ({ topic }) => log.push(topic),
    });
    await pass(900);
    expect(log.sort()).toEqual(['flaky', 'flaky', 'health/ok', 'health/ok', 'health/ok']);
  });
});

describe('a debounce with merge', () => {
  const merge = (previous, next) => [...previous, ...next];

  it('combines the payloads of a burst, and begins each afresh', async () => {
    const app = await control({ routes: { '*': { run: record, debounce: { wait: 50, merge } } } });
    for (const topic of 'abc') app.router.emit(topic, [topic]);
    await pass(50);
    app.router.emit('d', ['d']);
    await elapse(app.stop());
    expect(log).toEqual(['c ["a","b","c"]', 'd ["d"]']);
  });

  it('loses no burst that ends while the handler is busy', async () => {
    const app = await control({
      routes: { x: { run: (event) => (record(event), sleep(100)), debounce: { wait: 10, merge } } },
    });
    for (const count of [1, 2, 3]) await pass(20 * Number(app.router.emit('x', [count])));
    await elapse(app.stop());
    expect(log).toEqual(['x [1]', 'x [2,3]']);
  });

  it('logs a merge that throws, and delivers both payloads', async () => {
    const app = await control({ routes: { x: { run: record, debounce: { wait: 10, merge: throwing() } } } });
    for (const count of [1, 2]) app.router.emit('x', count);
    await pass(10);
    expect([log, app.eventsOf('error')[0].error]).toEqual([['x 1', 'x 2'], boom]);
    expect(
      errorOf(() => app.router.on('y', record, { debounce: { wait: 1, merge: 'concat' as any } })).message,
    ).toContain('"merge"');
  });
});

it('retries a source for as long as the app runs', async () => {
  let opened = 0;
  const feed = fromIterable('feed', async function* (signal) {
    if (++opened <= 30) await sleep(1).then(throwing());
    yield 'news';
    await aborted(signal);
  });
  const app = await control({ sources: [feed], fallback: record });
  expect((await pass(10).then(() => app.health.readiness())).status).toBe('degraded');
  await pass(900_000);
  expect([log, (await app.health.readiness()).status, (await app.stop()).ok]).toEqual([['feed "news"'], 'ok', true]);
});

it("has the drain wait for a source's last events, and name one that will not end", async () => {
  async function* open({ signal }) {
    await aborted(signal).then(() => sleep(20));
    yield { topic: 'last', payload: undefined };
    await sleep(200);
    yield { topic: 'too late', payload: undefined };
  }
  const app = await control({ sources: [{ name: 'slow', open }], fallback: record }, [], {
    drainDelay: 10,
    drainTimeout: 100,
  });
  expect(app.inspect().open).toEqual([]);
  expect([(await elapse(app.stop())).cut, log]).toEqual([[{ kind: 'work', name: 'source slow' }], ['last']]);
});

it("handles an event that a worker emits late in the drain before the handler's provider closes", async () => {
  async function emit({ signal }) {
    await aborted(app.lifecycle.draining).then(() => sleep(5));
    app.get(Router).emit('x');
    await aborted(signal);
  }
  const providers = [
    provider('Emitter', [], { Background: emit }),
    provider('Handler', [], { OnEvent: [takes(50, 'handled'), 'x'], OnShutdown: () => note('closed') }),
  ];
  const app = appOf({ imports: [ControlModule.forRoot()], providers });
  await app.start();
  void app.lifecycle.track(sleep(10));
  await elapse(app.stop());
  expect(log).toEqual(['handled@55', 'closed@55']);
});
