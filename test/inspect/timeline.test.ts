import { JSDOM } from 'jsdom';
import { timeline, timelineHtml, timelineText } from 'tidewell/inspect';
import { describe, expect, it } from 'vitest';
import { appOf, elapse, node, sleep, useFakeTime } from '../support/index.js';
import { HOSTILE } from '../support/names.js';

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
