import { validateHeaderName, validateHeaderValue } from 'node:http';
import { isLoopback } from '../common/addresses.js';
import { digits, interval } from '../common/options/checks.js';
import { formatMs } from '../common/options/duration.js';
import { plural } from '../common/text.js';
import { signalExitCode } from '../lifecycle/index.js';
import { usage, type Command, type Flags } from './command.js';
import { runRound, type Drill, type Round } from './drill-round.js';
import type { Tally } from './traffic.js';

const string = (value?: string): { type: 'string'; default?: string } => ({
  type: 'string',
  ...(value && { default: value }),
});

export const drill: Command = {
  summary: 'rehearse a deploy: load a service, send SIGTERM, and count lost requests',
  help: `Usage: tidewell drill --url <url> [options] -- <command> [arguments]

Works with any HTTP service. Exits 1 if a request was lost, no reply was below 400, the grace period ran out,
or the exit code was not 0. A refused connection does not count as lost, because no request was sent.

  --url <url>             the URL to request; loopback only
  --method <name>         default GET, or POST with a body
  --body <text>           sent as application/json if it is JSON
  --header <name: value>  may be repeated; also sent to the health routes
  --clients <n>           number of keep-alive clients (default 16)
  --rounds <n>            how many times to start and stop (default 1)
  --duration <time>       how long to send load before SIGTERM (default 2s)
  --grace <time>          time from SIGTERM to SIGKILL (default 30s)
  --start-timeout <time>  how long the service may take to become ready (default 60s)
  --ready-path <path>     the readiness path or full URL (default /readyz)
  --live-path <path>      the liveness path or full URL (default /healthz)
  --verbose               show the service's output`,
  flags: {
    url: string(),
    method: string(),
    body: string(),
    header: { type: 'string', multiple: true },
    clients: string('16'),
    rounds: string('1'),
    duration: string('2s'),
    grace: string('30s'),
    'start-timeout': string('60s'),
    'ready-path': string('/readyz'),
    'live-path': string('/healthz'),
    verbose: { type: 'boolean' },
  },
  async run(positionals, flags) {
    const plan = readDrill(positionals, flags);
    const total = digits(1, 1000)(flags.rounds, '--rounds');
    // Call process.exit so that the 'exit' listener kills the service. Dying from the signal would skip that listener.
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
      process.on(signal, () => process.exit(signalExitCode(signal)));
    const rounds: Round[] = [];
    while (rounds.length < total) {
      const show = progress(`Round ${rounds.length + 1} of ${total}`);
      rounds.push(await runRound(plan, show).finally(() => process.stderr.isTTY && process.stderr.write('\r\u001b[K')));
    }
    const problems = [...new Set(problemsOf(rounds))];
    const verdict =
      problems.length > 0 ? `FAIL: ${problems.join('; ')}.` : 'PASS: no request was lost, and the exit was clean.';
    const text = [...rounds.map((round, index) => describe(round, `Round ${index + 1} of ${total}`)), verdict].join(
      '\n\n',
    );
    return {
      exitCode: problems.length > 0 ? 1 : 0,
      text,
      json: { ok: problems.length === 0, problems, ...totals(rounds), rounds },
    };
  },
};

function loopbackUrl(value: unknown, flag: string, base?: URL): URL {
  const url = typeof value === 'string' && URL.canParse(value, base?.href) ? new URL(value, base) : undefined;
  if (url && /^https?:$/.test(url.protocol) && isLoopback(url.hostname)) return url;
  throw usage(
    `${flag} needs a whole loopback URL, such as http://127.0.0.1:3000/work. The drill never sends load to another host.`,
  );
}

function readDrill([command, ...args]: readonly string[], flags: Flags): Drill {
  const url = loopbackUrl(flags.url, '--url');
  if (command === undefined)
    throw usage('Give the command that starts the service after --, as in: -- node dist/main.js');
  const body = flags.body as string | undefined;
  const method = String(flags.method ?? (body === undefined ? 'GET' : 'POST')).toUpperCase();
  if (!/^[A-Z-]+$/.test(method) || method === 'CONNECT') throw usage('--method needs an HTTP method, such as POST.');
  const headers: Record<string, string> =
    body === undefined
      ? {}
      : {
          'content-type': /^\s*[[{]/.test(body) ? 'application/json' : 'text/plain',
          'content-length': String(Buffer.byteLength(body)),
        };
  for (const header of (flags.header ?? []) as string[]) {
    const [, name = '', value = ''] = /^([^:]+):\s*(.*)$/s.exec(header) ?? [];
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    } catch {
      throw usage('--header needs a name and a value on one line, as in "Accept: text/plain".');
    }
    headers[name.toLowerCase()] = value;
  }
  return {
    command,
    args,
    target: { url, method, headers, body },
    readyUrl: loopbackUrl(flags['ready-path'], '--ready-path', url),
    liveUrl: loopbackUrl(flags['live-path'], '--live-path', url),
    clients: digits(1, 10_000)(flags.clients, '--clients'),
    duration: interval(flags.duration, '--duration'),
    grace: interval(flags.grace, '--grace'),
    startTimeout: interval(flags['start-timeout'], '--start-timeout'),
    verbose: flags.verbose === true,
  };
}

/** Returns a progress reporter. On a terminal it updates one line; otherwise it prints a line for each stage. */
function progress(title: string): (stage: string, tally: Tally) => void {
  let shown = '';
  return (stage, { answered, reset, failed }) => {
    if (process.stderr.isTTY)
      process.stderr.write(`\r\u001b[K${title}: ${stage}, ${answered} answered, ${reset + failed} lost`);
    else if (stage !== shown) process.stderr.write(`${title}: ${stage}\n`);
    shown = stage;
  };
}

function totals(rounds: readonly Round[]): Omit<Tally, 'statuses'> {
  const sum = (key: keyof Omit<Tally, 'statuses'>): number => rounds.reduce((total, round) => total + round[key], 0);
  return { answered: sum('answered'), reset: sum('reset'), failed: sum('failed'), refused: sum('refused') };
}

function* problemsOf(rounds: readonly Round[]): Generator<string> {
  const { reset, failed } = totals(rounds);
  if (reset + failed > 0) yield `${plural(reset + failed, 'request')} lost (${reset} reset, ${failed} failed)`;
  for (const round of rounds) {
    if (round.answered + round.reset + round.failed === 0) yield 'no request reached the service';
    else if (!Object.keys(round.statuses).some((status) => Number(status) < 400))
      yield `no reply was below 400 (${Object.keys(round.statuses).join(', ') || 'none came'}), so check --url and --header`;
    if (round.signalWasKept)
      yield 'the command did not pass SIGTERM on to the service, or did not wait for it: run node directly, or through exec in a script';
    if (round.exitedEarly) yield 'the service ended before SIGTERM';
    if (round.graceRanOut) yield 'the grace period ran out';
    else if (round.exitCode !== 0 && !round.signalWasKept) yield `the service ended with ${exitOf(round)}`;
  }
}

function exitOf({ exitCode, signal }: Round): string {
  return signal ?? `code ${String(exitCode)}`;
}

function describe(round: Round, title: string): string {
  const statuses = Object.entries(round.statuses).map(([status, times]) => `${times} x ${status}`);
  const flipped = round.readinessFlippedMs;
  return [
    title,
    `  ready      ${formatMs(round.startMs)} after the command began`,
    `  requests   ${round.answered} answered, ${round.reset} reset, ${round.failed} failed${statuses.length > 0 ? ` (${statuses.join(', ')})` : ''}`,
    `  refused    ${plural(round.refused, 'connection')}, which is no loss`,
    `  readiness  ${flipped === null ? 'was not seen to fail before the listener closed' : `flipped ${formatMs(flipped)} after SIGTERM`}`,
    `  liveness   ${round.livenessHeld === null ? 'has no route' : round.livenessHeld ? 'held' : 'failed'}`,
    `  exit       ${exitOf(round)}, ${formatMs(round.exitMs)} after SIGTERM`,
  ].join('\n');
}
