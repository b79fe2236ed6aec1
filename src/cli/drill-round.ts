import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { noop, pause, sharedController, within } from '../common/async.js';
import { formatMs } from '../common/duration.js';
import { messageOf } from '../common/errors.js';
import { groupLives, signalGroup, startGuard, WINDOWS } from '../workers/runs/process-group.js';
import { usage } from './command.js';
import { applyLoad, emptyTally, send, type Reply, type Tally, type Target } from './traffic.js';

export interface Drill {
  readonly command: string;
  readonly args: readonly string[];
  readonly target: Target;
  readonly readyUrl: URL;
  readonly liveUrl: URL;
  readonly clients: number;
  readonly duration: number;
  readonly grace: number;
  readonly startTimeout: number;
  /** Whether to show the service's own output. */
  readonly verbose: boolean;
}

/** Times after the start are counted from SIGTERM. */
export interface Round extends Tally {
  readonly startMs: number;
  /** When readiness first answered with a failure. `null` if it never did. */
  readonly readinessFlippedMs: number | null;
  /** `null` if the service has no liveness route. */
  readonly livenessHeld: boolean | null;
  readonly exitMs: number;
  readonly exitCode: number | null;
  readonly signal: string | null;
  readonly graceRanOut: boolean;
  /** Whether it ended before it was told to. */
  readonly exitedEarly: boolean;
}

const POLL: number = 20;

function probe(url: URL): Promise<Reply> {
  return send({ url }, AbortSignal.timeout(1000));
}

function passes(reply: Reply): boolean {
  return typeof reply === 'number' && reply < 400;
}

/** Starts the service, loads it, and stops it as an orchestrator would. */
export async function runRound(drill: Drill, progress: (stage: string, tally: Tally) => void): Promise<Round> {
  for (const url of [drill.target.url, drill.readyUrl]) {
    if ((await probe(new URL(drill.readyUrl.pathname, url))) !== 'refused') {
      throw usage(
        `Something already listens on ${url.host}. Stop it, as the drill loads only the service that it starts.`,
      );
    }
  }
  const guard = startGuard(noop);
  const child = spawn(drill.command, drill.args, { stdio: ['ignore', 'pipe', 'pipe'], detached: !WINDOWS });
  const cut = sharedController();
  const kill = (): void => signalGroup(child, 'SIGKILL');
  process.on('exit', kill);
  const tally = emptyTally();
  let stage = 'starting';
  const ticker = setInterval(() => progress(stage, tally), 100);
  try {
    if (child.pid === undefined)
      throw usage(`${drill.command} cannot be started: ${messageOf((await once(child, 'error'))[0])}`);
    guard.watch(child.pid);
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk: Buffer) =>
        drill.verbose ? process.stderr.write(chunk) : (output = (output + chunk.toString()).slice(-2000)),
      );
    }
    const exited = once(child, 'exit');
    const alive = (): boolean => child.exitCode === null && child.signalCode === null;

    const began = performance.now();
    // A service with no readiness route is ready once it answers at all.
    for (let reply; !passes((reply = await probe(drill.readyUrl))) && reply !== 404; await pause(POLL)) {
      if (alive() && performance.now() - began < drill.startTimeout) continue;
      const what = alive()
        ? `was not ready within ${formatMs(drill.startTimeout)}`
        : `exited (${String(child.exitCode ?? child.signalCode)}) before it was ready`;
      const last =
        output
          .trim()
          .split('\n')
          .findLast((line) => /error/i.test(line)) ?? output.trim().split('\n').at(-1);
      throw usage(
        `The service ${what} at ${drill.readyUrl.href}. --verbose shows its output${last ? `, which had: ${last.trim().slice(0, 300)}` : '.'}`,
      );
    }
    const startMs = performance.now() - began;

    stage = 'under load';
    let signalledAt = Infinity;
    const hasReadiness = passes(await probe(drill.readyUrl));
    let livenessHeld = (await probe(drill.liveUrl)) === 404 ? null : true;
    let readinessFlippedMs: number | null = null;
    const load = applyLoad(
      drill.target,
      drill.clients,
      tally,
      (last) => alive() && (last !== 'refused' || signalledAt === Infinity),
      cut.signal,
    );
    const watch = async (url: URL, failed: () => void): Promise<void> => {
      for (; alive(); await pause(POLL)) {
        const reply = await probe(url);
        if (typeof reply === 'number' && !passes(reply)) failed();
      }
    };
    const watching = [livenessHeld && watch(drill.liveUrl, () => (livenessHeld = false))];
    const exitedEarly = await within(exited, drill.duration);

    stage = 'stopping';
    signalledAt = performance.now();
    child.kill('SIGTERM');
    if (hasReadiness)
      watching.push(watch(drill.readyUrl, () => (readinessFlippedMs ??= performance.now() - signalledAt)));
    const graceRanOut = !(await within(exited, drill.grace));
    const exitMs = performance.now() - signalledAt;
    // A container's other processes end with its first one.
    kill();
    await exited;
    await within(load, 2000);
    cut.abort();
    await Promise.all([load, ...watching.map((done) => Promise.resolve(done))]);
    return {
      ...tally,
      startMs,
      readinessFlippedMs,
      livenessHeld,
      exitMs,
      exitCode: child.exitCode,
      signal: child.signalCode,
      graceRanOut,
      exitedEarly,
    };
  } finally {
    clearInterval(ticker);
    cut.abort();
    kill();
    while (child.pid !== undefined && groupLives(child.pid)) await pause(POLL);
    process.off('exit', kill);
    guard.dismiss();
  }
}
