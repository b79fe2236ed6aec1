import { pause } from '../common/async/waits.js';
import { messageOf } from '../common/errors.js';
import type { IntakeSnapshot } from '../common/events.js';
import { formatMs } from '../common/options/duration.js';
import { bare } from '../common/options/typed.js';
import { withoutSecrets } from '../common/secrets.js';
import { listOf, printable } from '../common/text.js';
import type { WorkerSnapshot } from '../inspect/snapshot.js';
import type { Status } from '../inspect/status.js';
import { usage, type Command } from './command.js';

const ANSWER_WITHIN: number = 5000;
const WATCH_EVERY: number = 1000;
const UNSEEN_CONSUMERS: string =
  'Tidewell sees only the intakes listed here. It does not drain any other consumer or timer until you add that with lifecycle.intakes.add().';
const CLEAR_SCREEN: string = '\u001b[H\u001b[2J';

export const status: Command = {
  summary: 'ask a live process what it is doing',
  help: `Usage: tidewell status <url> [options]

<url> is the address of the app's probe port. The app must set health: { port, status: true }.

  --watch           ask again every second, until the process is gone. With --json, each answer is one line`,
  flags: { watch: { type: 'boolean' } },
  async run(positionals, flags, print) {
    const url = urlOf(positionals);
    let snapshot: Status | undefined = await ask(url);
    if (!flags.watch) return { exitCode: 0, text: describe(snapshot), json: snapshot };
    while (snapshot) {
      print(
        flags.json
          ? `${JSON.stringify(snapshot)}\n`
          : `${process.stdout.isTTY ? CLEAR_SCREEN : ''}${describe(snapshot)}\n\n`,
      );
      await pause(WATCH_EVERY);
      snapshot = await ask(url).catch(() => undefined);
    }
    return { exitCode: 0, text: 'It no longer answers: it has ended, or its event loop is blocked.', json: undefined };
  },
};

function urlOf([given, extra]: readonly string[]): URL {
  const text = bare(given ?? '');
  const whole = /^\w+:\/\//.test(text) ? text : `http://${text}`;
  const url = extra === undefined && URL.canParse(whole) ? new URL(whole) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw usage('Give one URL, that of the probe port, such as http://127.0.0.1:9000.');
  if (url.pathname === '/') url.pathname = '/statusz';
  return url;
}

async function ask(url: URL): Promise<Status> {
  const place = withoutSecrets(url.href);
  const reply = await fetch(url, { signal: AbortSignal.timeout(ANSWER_WITHIN), redirect: 'manual' }).catch(
    (error: Error) => {
      if (error.name !== 'TimeoutError')
        throw usage(`${place} cannot be reached: ${withoutSecrets(messageOf(error.cause ?? error))}.`);
      throw usage(
        `${place} gave no answer within ${formatMs(ANSWER_WITHIN)}. If the app's event loop is blocked, set the option watchdog to find out where.`,
      );
    },
  );
  const snapshot = (await reply.json().catch(() => undefined)) as Partial<Status> | undefined;
  if (Array.isArray(snapshot?.active)) return snapshot as Status;
  throw usage(
    `${place} answered ${reply.status}, but not with a Tidewell status. Set health: { port, status: true }, and name that port.`,
  );
}

function describe(snapshot: Status): string {
  const { suspended, reason, active, open, intakes, workers } = snapshot;
  // Nest runs provider factories while the app is still `idle`, so show that as `starting`.
  const state = snapshot.state === 'idle' && active.length > 0 ? 'starting' : snapshot.state;
  const running = active.map(({ name, of, ageMs, waiting }) => [
    formatMs(ageMs),
    of,
    name + (waiting.length > 0 ? `, which holds up ${listOf(waiting)}` : ''),
  ]);
  const awaited =
    state === 'draining' && open.length > 0 ? [`The drain waits for ${listOf(open.map(({ name }) => name))}`] : [];
  return [
    `The app is ${state}${suspended ? ', and suspended' : ''}${reason ? ` (${reason})` : ''}`,
    ...awaited,
    ...table('Running', running.length > 0 ? running : [['nothing that Tidewell can see']]),
    ...table('Intakes', intakes.map(intakeRow)),
    ...table('Workers', workers.flatMap(workerRows)),
    ...table('Probes', probeRows(snapshot)),
    '',
    UNSEEN_CONSUMERS,
  ]
    .map(printable)
    .join('\n');
}

function probeRows({ probes, troubles }: Status): string[][] {
  const why = (error: string | undefined): string => (error ? `: ${error}` : '');
  return [
    ...probes.map(({ name, kind, status, critical, error }) => [
      status,
      kind,
      name + (critical ? '' : ' (not critical)') + why(error),
    ]),
    ...troubles.map(({ name, kind, error }) => [
      'down',
      kind,
      name + (kind === 'liveness' ? ' (stalled)' : ' (not critical)') + why(error),
    ]),
  ];
}

function intakeRow({ name, state, heldBy, running, lastFinishedAt, failuresInARow }: IntakeSnapshot): string[] {
  const failures = failuresInARow > 0 ? `, ${failuresInARow} failed in a row` : '';
  const last =
    lastFinishedAt === null
      ? 'none finished'
      : `last ${formatMs(Math.max(0, Date.now() - lastFinishedAt))} ago${failures}`;
  return [state === 'held' ? `held: ${heldBy.join(', ')}` : state, `${running} running`, last, name];
}

function workerRows({ name, state, restarts, lastError, members = [] }: WorkerSnapshot): string[][] {
  return [[state, `restarts: ${restarts}`, name + (lastError ? `: ${lastError}` : '')], ...members.flatMap(workerRows)];
}

/**
 * Formats a table. The last column holds names and is left out of the widths, so a long name cannot misalign the rows.
 */
function table(title: string, rows: readonly string[][]): string[] {
  const widthOf = (column: number): number =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0);
  const widths = rows[0]?.slice(0, -1).map((_, column) => widthOf(column)) ?? [];
  const lines = rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')}`);
  return rows.length > 0 ? ['', `${title}:`, ...lines] : [];
}
