import { EventEmitter } from 'node:events';
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { OnEvent, OnReload, OnResume, OnSuspend } from 'tidewell';
import {
  ControlModule,
  files,
  fromEmitter,
  fromIterable,
  healthChanges,
  lines,
  Router,
  ticker,
  webhook,
  type ControlEvent,
  type ControlOptions,
} from 'tidewell/control';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import {
  aborted,
  appOf,
  boom,
  elapse,
  errorOf,
  gate,
  never,
  node,
  outcomes,
  sleep,
  started,
  throwing,
  until,
  useFakeTime,
} from './support/index.js';
import { temporary } from './support/processes.js';
import { dial } from './support/sockets.js';

let log: string[];
beforeEach(() => void (log = []));
const record = ({ topic, payload }: ControlEvent) =>
  void log.push(payload === undefined ? topic : `${topic} ${JSON.stringify(payload)}`);
const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);

async function control(options: ControlOptions, providers: any[] = [], appOptions = {}) {
  const app = await started({ imports: [ControlModule.forRoot(options)], providers }, appOptions);
  return Object.assign(app, { router: app.get(Router) });
}

describe('reload, suspend and resume', () => {
  useFakeTime();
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
        .then(() => (log = []))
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

describe('Router', () => {
  useFakeTime();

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

describe('lines', () => {
  const text = '\ufeff RELOAD  \r\n\r\nset  Level Débug\rset x\nhello  there\nlast';
  const expected = [
    'command/reload []',
    'command/set level ["Débug"]',
    'command/set ["x"]',
    'line "hello  there"',
    'line "last"',
    'input/end',
  ];

  it.each(['utf8', 'utf16le'] as const)(
    'maps %s to commands, however it is split, cased, spaced or ended',
    async (encoding) => {
      const input = new PassThrough();
      await control({ sources: [lines({ input, commands: ['reload', 'set', 'set level'] })], fallback: record });
      for (const byte of Buffer.from(text, encoding))
        await new Promise((resolve) => input.write(Buffer.of(byte), () => setImmediate(resolve)));
      input.end();
      await expect.poll(() => log).toEqual(expected);
    },
  );

  it('delivers every piped line on an interrupt, and drops a half-typed or endless one', async () => {
    const input = new PassThrough();
    const app = await control({ sources: [lines({ input })], fallback: ({ payload }) => log.push(payload as string) }, [
      node('db', [], { onShutdown: () => log.push('closed') }),
    ]);
    input.write(`${'x'.repeat(2 ** 20 + 1)}\n`);
    await until(() => app.eventsOf('warning')[0]);
    const numbers = Array.from({ length: 5000 }, (_, index) => String(index));
    for (const number of numbers) input.write(`${number}\n`);
    input.write('half');
    expect([(await app.stop('SIGINT')).ok, log]).toEqual([true, [...numbers, 'closed']]);
  });
});

describe('files', () => {
  async function watch(root: string, path: string, options = {}) {
    await control({
      sources: [files(join(root, path), options)],
      fallback: ({ topic, payload }) => log.push(`${topic} ${String(payload).slice(root.length + 1)}`),
    });
    return async (...expected: string[]) => {
      await expect.poll(() => log, { timeout: 10_000 }).toEqual(expected);
      log = [];
    };
  }

  it('follows a file through repeated saves by rename', async () => {
    const root = temporary();
    writeFileSync(join(root, 'app.json'), '0');
    const sees = await watch(root, 'app.json');
    for (const version of '123') {
      writeFileSync(join(root, 'app.json~'), version);
      renameSync(join(root, 'app.json~'), join(root, 'app.json'));
      await sees('file/change app.json');
    }
    rmSync(join(root, 'app.json'));
    await sees('file/unlink app.json');
    writeFileSync(join(root, 'app.json'), '4');
    await sees('file/add app.json');
  });

  it.each(['app.json', '.'])("follows a ConfigMap's symlink swaps, watching %s", async (path) => {
    const root = temporary();
    const publish = (version: number) => {
      mkdirSync(join(root, `..v${version}`));
      writeFileSync(join(root, `..v${version}/app.json`), String(version));
      symlinkSync(`..v${version}`, join(root, '..data_tmp'));
      renameSync(join(root, '..data_tmp'), join(root, '..data'));
      rmSync(join(root, `..v${version - 1}`), { recursive: true, force: true });
    };
    publish(1);
    symlinkSync('..data/app.json', join(root, 'app.json'));
    const sees = await watch(root, path);
    for (const version of [2, 3, 4]) await Promise.resolve(publish(version)).then(() => sees('file/change app.json'));
  });

  it.each([
    [true, ['file/add a/b/deep.json', 'file/add top.json']],
    [false, ['file/add top.json']],
  ])('filters a folder, with recursive: %s', async (recursive, expected) => {
    const root = temporary();
    for (const folder of ['a/b', 'skip']) mkdirSync(join(root, folder), { recursive: true });
    const sees = await watch(root, '.', { recursive, include: ['*.json'], ignore: ['skip'] });
    for (const file of ['skip/no.json', 'no.txt', 'a/b/deep.json', 'top.json']) writeFileSync(join(root, file), '');
    await sees(...expected);
  });
});

describe('webhook', () => {
  async function open(fallback: (event: ControlEvent) => unknown = record) {
    const app = await control({ sources: [webhook({ port: 0, token: 's3cret' })], fallback }, [], {
      drainDelay: '10s',
    });
    const { address } = app.eventsOf('listening')[0];
    const post = async (path, init: any = {}) =>
      (
        await fetch(`http://${address}${path}`, {
          method: 'POST',
          ...init,
          headers: { authorization: 'Bearer s3cret', ...init.headers },
        })
      ).status;
    return { app, address, post, port: Number(address.split(':')[1]) };
  }

  it('takes an authorised POST on loopback, and nothing else', async () => {
    const { app, address, post } = await open();
    const json = { 'content-type': 'application/json' };
    expect(address).toMatch(/^127\.0\.0\.1:/);
    expect([
      await post('/deploy/done?x=1', { headers: json, body: '{"v":2}' }),
      await post('/', { body: 'text' }),
    ]).toEqual([202, 202]);
    const wrong = [
      { method: 'GET' },
      { headers: { authorization: '' } },
      { headers: { authorization: 'Bearer s3cre' } },
      { headers: { origin: 'null' } },
      { headers: json, body: '{' },
    ];
    expect(await Promise.all([...wrong.map((init) => post('/x', init)), post('/a%0Ab')])).toEqual([
      405, 401, 401, 403, 400, 400,
    ]);
    void app.stop();
    expect([await post('/late'), log]).toEqual([503, ['webhook/deploy/done {"v":2}', 'webhook "text"']]);
  });

  it('answers 413 without waiting for the rest of a large body', async () => {
    const { port, post } = await open(() => undefined);
    const head = 'POST /x HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer s3cret\r\n';
    for (const rest of [
      'Content-Length: 99999999\r\n\r\n',
      `Transfer-Encoding: chunked\r\n\r\nffffff\r\n${'x'.repeat(2 ** 20 + 1)}`,
    ]) {
      const client = await dial(port);
      await client.send(head + rest).then(() => client.got('413'));
    }
    expect(await post('/x', { body: 'x'.repeat(2 ** 20) })).toBe(202);
  });

  it('refuses events, rather than drop accepted ones, when its queue is full', async () => {
    const busy = gate();
    const { post } = await open((event) => busy.then(() => record(event)));
    const codes: number[] = [];
    while (codes.length < 103) codes.push(await post('/x'));
    expect(codes.slice(100)).toEqual([202, 429, 429]);
    busy.open();
    await expect.poll(() => log.length).toBe(101);
  });

  it('needs a token on any other address, and fails the start if its port is taken', async () => {
    expect(errorOf(() => webhook({ port: 1, host: '0.0.0.0' })).message).toContain('needs a "token"');
    expect(errorOf(() => webhook({ port: 1, token: '' })).message).toContain('needs a "token"');
    await expect(control({ sources: [webhook({ port: (await open()).port })] })).rejects.toMatchObject({
      cause: { code: 'EADDRINUSE' },
    });
  });
});
