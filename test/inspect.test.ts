import { createServer } from 'node:http';
import { JSDOM } from 'jsdom';
import { OnInspect } from 'tidewell';
import {
  dotGraph,
  mermaidGraph,
  mermaidStates,
  mermaidWorkers,
  timeline,
  timelineHtml,
  timelineText,
} from 'tidewell/inspect';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  aborted,
  appOf,
  elapse,
  errorOf,
  node,
  sleep,
  started,
  throwing,
  until,
  useFakeTime,
} from './support/index.js';
import { dial, get, LOCAL } from './support/sockets.js';

const HOSTILE = [
  'end',
  'a"]; b --> c["',
  '<img src=x onerror=alert(1)>',
  '`**x**` #quot; &amp; \\',
  '数据库 עברית',
  'two\nlines %% fa:fa-x',
];

it('takes a plain snapshot with no instance or configured value in it', async () => {
  class Pool {
    @OnInspect stats() {
      return { idle: 2, since: new Date(0) };
    }
    @OnInspect broken() {
      return throwing()();
    }
  }
  const app = await started([
    Pool,
    { provide: 'config', useValue: { password: 'hunter2' } },
    node('api', ['config'], { onStart: () => 0, readiness: () => false }),
  ]);
  app.supervisor.add({ name: 'w', run: ({ signal }) => aborted(signal) });
  const { port } = await app.servers.listen(createServer(), LOCAL);
  await (await dial(port)).send(get('/work?key=hunter2'));
  await app.health.readiness();
  await until(() => app.inspect().open[0]);
  const snapshot = app.inspect();
  expect(JSON.parse(JSON.stringify(snapshot))).toStrictEqual(snapshot);
  expect(JSON.stringify(snapshot)).not.toContain('hunter2');
  expect(snapshot).toMatchObject({
    state: 'running',
    reason: null,
    signals: null,
    probes: [{ name: 'api.readiness', status: 'down' }],
    workers: [{ name: 'w', state: 'running', restarts: 0 }],
    servers: [{ address: `127.0.0.1:${port}`, connections: 1 }],
    open: [{ kind: 'request', name: 'GET /work' }],
  });
  expect(snapshot.providers[0].details).toEqual({
    'Pool.stats': { idle: 2, since: '1970-01-01T00:00:00.000Z' },
    'Pool.broken': { error: 'boom' },
  });
  expect(snapshot.providers[2]).toMatchObject({
    name: 'api',
    module: 'AppModule',
    dependencies: ['config'],
    state: 'started',
    timings: [{ phase: 'start', outcome: 'ok' }],
  });
});

it("draws diagrams that mermaid's parser accepts, whatever the names", async () => {
  const { window } = new JSDOM();
  vi.stubGlobal('window', window).stubGlobal('document', window.document);
  onTestFinished(() => void vi.unstubAllGlobals());
  const { default: mermaid } = await import('mermaid');
  const app = await started(HOSTILE.map((name, index) => node(name, HOSTILE.slice(0, index).slice(-1))));
  app.supervisor.group({ name: 'end' });
  for (const name of HOSTILE.slice(1)) app.supervisor.add({ name, group: 'end', run: ({ signal }) => aborted(signal) });
  const snapshot = app.inspect();
  const graph = mermaidGraph(snapshot, { styles: { started: 'fill:#123' } });

  for (const diagram of [graph, mermaidWorkers(snapshot), mermaidStates(snapshot), mermaidStates()])
    expect(await mermaid.parse(diagram)).toBeTruthy();
  const { db } = (await mermaid.mermaidAPI.getDiagramFromText(graph)) as any;
  expect([db.getVertices().size, db.getEdges().length, db.getSubGraphs().length]).toEqual([6, 5, 1]);
  expect(graph).toContain('classDef is_started fill:#123');
  expect(errorOf(() => mermaidGraph(snapshot, { styles: { started: 'x\nclick p0 call f()' } })).code).toBe(
    'TIDEWELL_BAD_OPTION',
  );
  expect(dotGraph(snapshot)).toContain(String.raw`p1 [label="a\"]; b --> c[\"", `);
  expect(dotGraph(snapshot)).toContain(String.raw`#quot; &amp;amp; \\", `);
});

describe('the timeline', () => {
  useFakeTime();
  const timed = (name, ms, inject: string[] = []) =>
    node(name, inject, { onStart: { name, run: () => sleep(ms) }, onShutdown: { name, run: () => sleep(ms) } });
  async function profile(providers) {
    const app = appOf(providers);
    await elapse(app.start().then(() => app.stop()));
    return app.inspect();
  }

  it('marks the critical path, and not what merely ended at the same time', async () => {
    const snapshot = await profile([
      timed('db', 60),
      timed('twin', 60),
      timed('quick', 10),
      node('plain', ['db']),
      timed('api', 40, ['plain', 'quick']),
    ]);
    const paths = timeline(snapshot).map(({ durationMs, rows }) => [
      durationMs,
      rows.filter((row) => row.critical && row.provider).map(({ name }) => name),
    ]);
    expect(paths).toEqual([
      [100, ['db', 'api']],
      [100, ['api', 'db']],
    ]);
    expect(timelineText(snapshot, { width: 44 }).split('\n').slice(0, 5)).toEqual([
      'Start: 100 ms, 4 steps',
      '* ██████        60 ms  start     db',
      '  ░░░░░░        60 ms  start     twin',
      '  ░             10 ms  start     quick',
      '*       ████    40 ms  start     api',
    ]);
  });

  it('keeps names as text in the page and on the terminal', async () => {
    const snapshot = await profile(HOSTILE.map((name) => timed(name, 1)));
    const { document } = new JSDOM(timelineHtml(snapshot, { title: '</title><script>' })).window;
    expect([...document.querySelectorAll('#Start tbody th')].map((cell) => cell.textContent)).toEqual(
      HOSTILE.map((name) => name.replace('\n', '\\n')),
    );
    expect([document.querySelectorAll('script, img, [src], link').length, document.title]).toEqual([
      0,
      '</title><script>',
    ]);
    expect(timelineText(snapshot)).toContain('two\\nlines');
  });
});
