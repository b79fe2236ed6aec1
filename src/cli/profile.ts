import { writeFile } from 'node:fs/promises';
import { messageOf } from '../common/errors.js';
import { duration } from '../common/options/checks.js';
import { printable } from '../common/text.js';
import { nameOf } from '../common/tokens.js';
import { timelineHtml } from '../inspect/timeline-html.js';
import { timelineText } from '../inspect/timeline-text.js';
import { timeline } from '../inspect/timeline.js';
import type { Command } from './command.js';
import { loadModule, MODULE_FLAGS, MODULE_HELP } from './load-module.js';
import { startApp } from './open-app.js';

export const profile: Command = {
  summary: 'start and stop the app, and show the timeline',
  help: `Usage: tidewell profile <file> [options]

Really starts the app, with its connections and workers. Exits 1 unless the start and the stop are clean.

  --html <file>     also write the timeline as a page
  --timeout <time>  for the whole start (default 2min)
  --no-workers      start without the workers
${MODULE_HELP}`,
  flags: {
    ...MODULE_FLAGS,
    html: { type: 'string' },
    timeout: { type: 'string', default: '2min' },
    'no-workers': { type: 'boolean' },
  },
  async run(positionals, flags) {
    const startTimeout = duration(flags.timeout, '--timeout');
    const root = await loadModule(positionals, flags);
    const options = { logger: false, drainDelay: 0, startTimeout, workers: !flags['no-workers'] } as const;
    const app = await startApp(root, options, ({ engine, events }) => {
      for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void engine.stop(signal));
      events.on((event) => {
        if (event.type === 'hook:slow') console.error(printable(`Still waiting for ${event.phase} ${event.name}`));
      });
    });
    const report = await app.engine.stop('profiled');

    const snapshot = app.inspect();
    const errors = report.errors.map(messageOf);
    const text = [
      timelineText(snapshot, { width: Math.max(40, process.stdout.columns || 100) }),
      ...errors.map((error) => printable(`Error: ${error}`)),
    ];
    if (typeof flags.html === 'string') {
      await writeFile(flags.html, timelineHtml(snapshot, { title: nameOf('module' in root ? root.module : root) }));
      text.push(printable(`Wrote ${flags.html}`));
    }
    return {
      exitCode: report.ok ? 0 : 1,
      text: text.join('\n'),
      json: { ok: report.ok, errors, timeline: timeline(snapshot) },
    };
  },
};
