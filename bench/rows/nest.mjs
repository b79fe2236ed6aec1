// What the import costs a NestJS app. These rows compare CPU time, which other load on the machine hardly moves, and each has
// a control of plain Nest against plain Nest. They need Linux.
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { median, row, times } from '../measure.mjs';
import { withStores } from '../stores.mjs';

const NODE = Number(process.versions.node.split('.')[0]);

/** With no other threads and a young generation of a fixed size, V8 does the same things at the same points in every run. */
const STEADY = ['--single-threaded', '--no-memory-reducer', '--min-semi-space-size=16'];

/** The lowest rates that are aimed for, on Node 24. */
const ROUTE_TARGETS = {
  'An empty route': 0.96,
  'A route with `@Req()`': 0.94,
  'A route that emits an event': 0.83,
  'An empty route beside a running tick': 0.95,
};

/** Runs Node, and gives the JSON that it prints. All processes share one core, so that they have the same neighbours. */
async function onOneCore(args, variables = {}) {
  const [, core] = /Cpus_allowed_list:.*?(\d+)\n/.exec(readFileSync('/proc/self/status', 'utf8'));
  const env = { ...process.env, KUBERNETES_SERVICE_HOST: undefined, NODE_COMPILE_CACHE: undefined, ...variables };
  const command = ['-c', core, process.execPath, ...args];
  const { stdout } = await promisify(execFile)('taskset', command, { env, timeout: 120_000 });
  return stdout && JSON.parse(stdout);
}

function targetOn24(text, isMet) {
  return NODE === 24 ? [text, isMet] : [];
}

async function routes(flags, suffix) {
  for (const platform of ['express', 'fastify']) {
    const runs = [];
    while (runs.length < 5) runs.push(await onOneCore([...STEADY, ...flags, 'nest-routes.mjs', platform]));
    for (const name of Object.keys(runs[0])) {
      const [plain, ratio, control] = ['plain', 'ratio', 'control'].map((key) =>
        median(runs.map((run) => run[name][key])),
      );
      const target = ROUTE_TARGETS[name];
      row(
        `${name}, on ${platform}${suffix} (${plain.toFixed(1)} µs)`,
        `${times(ratio)} the rate; control ${times(control)}`,
        ...(target ? targetOn24(`at least ${target}x`, ratio >= target) : []),
      );
    }
  }
}

export async function nestRoute() {
  await routes([], '');
  if (NODE === 22) await routes(['--experimental-async-context-frame'], ', with async context frames');
}

function startOf(app, variables) {
  return onOneCore(['nest-start.mjs', JSON.stringify(app)], variables);
}

/** Runs the starts side by side, 21 times, and begins each round with another. Gives each round's results in the order of `starts`. */
async function sideBySide(starts) {
  const rounds = [];
  for (let round = 0; round < 21; round++) {
    const runs = [];
    for (const turn of starts.keys()) {
      const index = (turn + round) % starts.length;
      runs[index] = starts[index]();
    }
    rounds.push(await Promise.all(runs));
  }
  return (figure) => median(rounds.map(figure));
}

async function startAndStop(title, ports) {
  const middle = await sideBySide([false, true, false].map((hasImport) => () => startOf({ hasImport, ports })));
  const ratio = middle(([plain, ours, control]) => (2 * ours.start) / (plain.start + control.start));
  const control = middle(([plain, , other]) => other.start / plain.start);
  const more = middle(([plain, ours]) => ours.stop - plain.stop);
  const ofPlain = (phase) => `${Math.round(middle(([plain]) => plain[phase]))} ms`;
  row(
    `The start of ${title} (${ofPlain('start')})`,
    `${times(ratio)} the time; control ${times(control)}`,
    ...targetOn24('at most 1.15x', ratio <= 1.15),
  );
  row(`Its idle stop (${ofPlain('stop')})`, `${Math.round(more)} ms more`, ...targetOn24('at most 30 ms', more <= 30));
}

export async function nestStart() {
  await startAndStop('400 providers');
  await withStores((postgres, redis) =>
    startAndStop('the same with TypeORM, BullMQ and a schedule', { postgres, redis }),
  );
}

/** The cache is made as docs/speed.md makes it, by a process that only imports the app's code. */
export async function compileCache() {
  if (NODE < 22) return;
  for (const hasImport of [false, true]) {
    const withCache = { NODE_COMPILE_CACHE: mkdtempSync(join(tmpdir(), 'tidewell-bench-')) };
    await startOf({ hasImport, onlyImports: true }, withCache);
    const middle = await sideBySide([{}, withCache].map((variables) => () => startOf({ hasImport }, variables)));
    rmSync(withCache.NODE_COMPILE_CACHE, { recursive: true });
    row(
      `A start ${hasImport ? 'with' : 'without'} the import, with a compile cache against without`,
      `${times(middle(([cold, cached]) => cached.start / cold.start))} the time`,
    );
  }
}
