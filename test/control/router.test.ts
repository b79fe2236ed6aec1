import { EventEmitter } from 'node:events';
import { OnEvent } from 'tidewell';
import { ControlModule, fromEmitter, fromIterable, healthChanges, ticker, type ControlEvent } from 'tidewell/control';
import { describe, expect, it } from 'vitest';
import { aborted, boom, elapse, errorOf, never, node, sleep, started, throwing } from '../support/index.js';
import { control, log, pass, record, useStory } from '../support/story.js';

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
