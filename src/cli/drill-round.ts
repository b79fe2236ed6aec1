import { basename } from 'node:path';
import { sharedController } from '../common/async/signals.js';
import { pause, settlesWithin } from '../common/async/waits.js';
import { formatMs } from '../common/options/duration.js';
import { usage } from './command.js';
import { Service } from './service.js';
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
  /** Whether the command is a wrapper, and what it started went on as if there had been no signal. */
  readonly signalWasKept: boolean;
}

interface RoundState {
  stage: 'starting' | 'under load' | 'stopping';
  readonly tally: Tally;
  /** Ends the requests that are still under way. */
  readonly cut: AbortController;
}

/** If one of these outlasts the grace period, it is more likely to have kept the signal than to be the service. */
const WRAPPERS: RegExp = /^(npm|npx|pnpm|yarn|(ba|da|a|z)?sh)$/;

const POLL: number = 20;

/** How long a service may take to follow the command that started it. */
const LINGERING: number = 200;

/** A probe has the drill's headers, except those of its body. */
function probe({ target }: Drill, url: URL): Promise<Reply> {
  const given = Object.entries(target.headers ?? {}).filter(([name]) => !name.startsWith('content-'));
  return send({ url, headers: Object.fromEntries(given) }, AbortSignal.timeout(1000));
}

function passes(reply: Reply): boolean {
  return typeof reply === 'number' && reply < 400;
}

/** Starts the service, loads it, and stops it as an orchestrator would. */
export async function runRound(drill: Drill, progress: (stage: string, tally: Tally) => void): Promise<Round> {
  await refuseIfTaken(drill);
  const service = new Service(drill);
  const state: RoundState = { stage: 'starting', tally: emptyTally(), cut: sharedController() };
  const ticker = setInterval(() => progress(state.stage, state.tally), 100);
  try {
    await service.spawned;
    const startMs = await waitUntilReady(drill, service);
    const stop = await loadAndStop(drill, service, state);
    return { ...state.tally, startMs, ...stop };
  } finally {
    clearInterval(ticker);
    state.cut.abort();
    await service.dispose();
  }
}

async function refuseIfTaken({ target, readyUrl }: Drill): Promise<void> {
  for (const url of [target.url, readyUrl]) {
    // The headers may hold a secret, which is for the drill's own service.
    const reply = await send({ url: new URL(readyUrl.pathname, url) }, AbortSignal.timeout(1000));
    if (reply === 'refused') continue;
    throw usage(
      `Something already listens on ${url.host}. Stop it, as the drill loads only the service that it starts.`,
    );
  }
}

/** Gives how long that took. */
async function waitUntilReady(drill: Drill, service: Service): Promise<number> {
  const { readyUrl, startTimeout } = drill;
  const began = performance.now();
  for (;;) {
    const reply = await probe(drill, readyUrl);
    const elapsed = performance.now() - began;
    // A service with no readiness route is ready once it answers at all.
    if (passes(reply) || reply === 404) return elapsed;
    if (!service.alive || elapsed >= startTimeout) break;
    await pause(POLL);
  }
  const { alive, child, lastWords } = service;
  const what = alive
    ? `was not ready within ${formatMs(startTimeout)}`
    : `exited (${String(child.exitCode ?? child.signalCode)}) before it was ready`;
  throw usage(
    `The service ${what} at ${readyUrl.href}. --verbose shows its output${lastWords ? `, which had: ${lastWords}` : '.'}`,
  );
}

async function loadAndStop(
  drill: Drill,
  service: Service,
  state: RoundState,
): Promise<Omit<Round, keyof Tally | 'startMs'>> {
  const { child, exited } = service;
  state.stage = 'under load';
  const hasReadiness = passes(await probe(drill, drill.readyUrl));
  const hasLiveness = (await probe(drill, drill.liveUrl)) !== 404;
  const goOn = (last: Reply): boolean => service.alive && (last !== 'refused' || state.stage !== 'stopping');
  const load = applyLoad(drill.target, drill.clients, state.tally, goOn, state.cut.signal);
  const livenessFailure = hasLiveness ? firstFailure(drill, drill.liveUrl, service) : undefined;
  const exitedEarly = await settlesWithin(exited, drill.duration);

  state.stage = 'stopping';
  const signalledAt = performance.now();
  child.kill('SIGTERM');
  const readinessFailure = hasReadiness ? firstFailure(drill, drill.readyUrl, service) : undefined;
  const graceRanOut = !(await settlesWithin(exited, drill.grace));
  const exitMs = performance.now() - signalledAt;
  const signalWasKept = !exitedEarly && (await isServedByAnother(drill, service));
  // A container's other processes end with its first one.
  service.kill();
  await exited;
  await settlesWithin(load, 2000);
  state.cut.abort();

  const [flippedAt, diedAt] = await Promise.all([readinessFailure, livenessFailure, load]);
  return {
    readinessFlippedMs: flippedAt === undefined ? null : flippedAt - signalledAt,
    livenessHeld: hasLiveness ? diedAt === undefined : null,
    exitMs,
    exitCode: child.exitCode,
    signal: child.signalCode,
    graceRanOut,
    exitedEarly,
    signalWasKept,
  };
}

/** Whether the routes still answer, from another process than the one that was told to stop. */
async function isServedByAnother(drill: Drill, service: Service): Promise<boolean> {
  if (service.alive) return WRAPPERS.test(basename(drill.command)) && passes(await probe(drill, drill.readyUrl));
  if (!service.hasSurvivors) return false;
  await pause(LINGERING);
  return typeof (await probe(drill, drill.readyUrl)) === 'number';
}

/** Polls a route while the service lives, and gives the time at which it first answered with a failure. */
async function firstFailure(drill: Drill, url: URL, service: Service): Promise<number | undefined> {
  while (service.alive) {
    const reply = await probe(drill, url);
    if (typeof reply === 'number' && !passes(reply)) return performance.now();
    await pause(POLL);
  }
  return undefined;
}
