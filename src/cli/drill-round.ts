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

/** The result of one round. `readinessFlippedMs` and `exitMs` count from SIGTERM. */
export interface Round extends Tally {
  readonly startMs: number;
  /** When the readiness route first answered with a failure, or `null` if it never did. */
  readonly readinessFlippedMs: number | null;
  /** Whether the liveness route never answered with a failure, or `null` if the service has no such route. */
  readonly livenessHeld: boolean | null;
  readonly exitMs: number;
  readonly exitCode: number | null;
  readonly signal: string | null;
  readonly graceRanOut: boolean;
  /** Whether the service exited before SIGTERM was sent. */
  readonly exitedEarly: boolean;
  /** Whether the command is a wrapper, such as npm, that swallowed SIGTERM, so that the real service kept running. */
  readonly signalWasKept: boolean;
}

interface RoundState {
  stage: 'starting' | 'under load' | 'stopping';
  readonly tally: Tally;
  /** Aborts the in-flight requests. */
  readonly cut: AbortController;
}

/** Common wrapper commands. If one outlasts the grace period, it has probably not passed SIGTERM on to the service. */
const WRAPPERS: RegExp = /^(npm|npx|pnpm|yarn|(ba|da|a|z)?sh)$/;

const POLL: number = 20;

/** How long the service may keep running after the wrapper that started it has exited. */
const LINGERING: number = 200;

/** Requests a health route, with the drill's headers except for `content-*`. */
function probe({ target }: Drill, url: URL): Promise<Reply> {
  const given = Object.entries(target.headers ?? {}).filter(([name]) => !name.startsWith('content-'));
  return send({ url, headers: Object.fromEntries(given) }, AbortSignal.timeout(1000));
}

function passes(reply: Reply): boolean {
  return typeof reply === 'number' && reply < 400;
}

/** Starts the service, puts it under load, and stops it as an orchestrator would. */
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
    // Send no headers: they may contain a secret, and whatever listens here is not the drill's service.
    const reply = await send({ url: new URL(readyUrl.pathname, url) }, AbortSignal.timeout(1000));
    if (reply === 'refused') continue;
    throw usage(
      `Something already listens on ${url.host}. Stop that process first: the drill starts the service itself.`,
    );
  }
}

/** Polls readiness until the service is ready, and returns how long that took. */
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
    `The service ${what} at ${readyUrl.href}. --verbose shows its output${lastWords ? `, which included: ${lastWords}` : '.'}`,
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
  // Kill the whole process group, as a container runtime does when the main process exits.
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

/** Whether a process other than the one that received SIGTERM is still serving requests. */
async function isServedByAnother(drill: Drill, service: Service): Promise<boolean> {
  if (service.alive) return WRAPPERS.test(basename(drill.command)) && passes(await probe(drill, drill.readyUrl));
  if (!service.hasSurvivors) return false;
  await pause(LINGERING);
  return typeof (await probe(drill, drill.readyUrl)) === 'number';
}

/** Polls a route while the service is running, and returns the time of the first failing response, if any. */
async function firstFailure(drill: Drill, url: URL, service: Service): Promise<number | undefined> {
  while (service.alive) {
    const reply = await probe(drill, url);
    if (typeof reply === 'number' && !passes(reply)) return performance.now();
    await pause(POLL);
  }
  return undefined;
}
