import { writeFile } from 'node:fs/promises';
import { messageOf } from '../../common/errors.js';
import { duration } from '../../common/options/checks.js';
import { withoutSecrets } from '../../common/secrets.js';
import { printable } from '../../common/text.js';
import { nameOf } from '../../common/tokens.js';
import { timelineHtml } from '../../inspect/timeline-html.js';
import { timelineText } from '../../inspect/timeline-text.js';
import { timeline } from '../../inspect/timeline.js';
import { usage, type Command, type Flags } from '../command.js';
import { loadModule, MODULE_FLAGS, MODULE_HELP } from '../load-module.js';
import { startApp } from '../open-app.js';
import type { Recording } from './recording.js';
import { runCommand } from './run-command.js';
import { savingLine, savingsOf } from './savings.js';
import { withWholeStart } from './whole-start.js';

type Run = Pick<Recording, 'snapshot' | 'ok' | 'errors' | 'isBundled'> & { readonly title: string };

export const profile: Command = {
  summary: 'start and stop the app, and show where the time goes',
  help: `Usage: tidewell profile [options] -- node dist/main.js
       tidewell profile <file> [options]

Really starts the app, with its connections and workers. Exits 1 unless the start and the stop are clean.
A command shows the whole start, from the first import. A file that exports the root module shows its hooks.

  --html <file>     also write the timeline as a page
  --timeout <time>  for the whole start (default 2min)
  --no-workers      start a file without its workers
${MODULE_HELP}`,
  flags: {
    ...MODULE_FLAGS,
    html: { type: 'string' },
    timeout: { type: 'string', default: '2min' },
    'no-workers': { type: 'boolean' },
  },
  async run(positionals, flags) {
    const limit = duration(flags.timeout, '--timeout');
    const isCommand =
      process.argv.includes('--') && (positionals.length > 1 || !/\.[cm]?[jt]s$/.test(positionals[0] ?? '.js'));
    if (!isCommand && positionals.length > 1)
      throw usage('Put -- before a command: tidewell profile -- node dist/main.js');
    const { snapshot, ok, errors, title, isBundled } = await (isCommand
      ? ofCommand(positionals, limit)
      : ofModule(positionals, flags, limit));
    const sections = timeline(snapshot);
    const savings = isCommand && sections[0]?.title === 'Start' ? savingsOf(sections[0], { isBundled }) : [];
    const advice = savings.map(savingLine);
    const text = [
      timelineText(snapshot, { width: Math.max(40, process.stdout.columns || 100), brief: isCommand }),
      ...(advice.length > 0 ? ['', 'What would save most:', ...advice.map((line) => printable(`  ${line}`))] : []),
      ...errors.map((error) => printable(withoutSecrets(`Error: ${error}`))),
    ];
    if (typeof flags.html === 'string') {
      await writeFile(flags.html, timelineHtml(snapshot, { title, notes: advice }));
      text.push(printable(`Wrote ${flags.html}`));
    }
    return { exitCode: ok ? 0 : 1, text: text.join('\n'), json: { ok, errors, timeline: sections, savings } };
  },
};

async function ofCommand(command: readonly string[], limit: number): Promise<Run> {
  const recording = await runCommand(command, limit);
  return { ...recording, snapshot: withWholeStart(recording), title: withoutSecrets(command.join(' ')) };
}

async function ofModule(positionals: readonly string[], flags: Flags, startTimeout: number): Promise<Run> {
  const root = await loadModule(positionals, flags);
  const options = { logger: false, drainDelay: 0, startTimeout, workers: !flags['no-workers'] } as const;
  const app = await startApp(root, options, ({ engine, events }) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void engine.stop(signal));
    events.on((event) => {
      if (event.type === 'hook:slow') console.error(printable(`Still waiting for ${event.phase} ${event.name}`));
    });
  });
  const { ok, errors } = await app.engine.stop('profiled');
  return {
    snapshot: app.inspect(),
    ok,
    errors: errors.map(messageOf),
    isBundled: false,
    title: nameOf('module' in root ? root.module : root),
  };
}
