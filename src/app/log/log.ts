import { messageOf } from '../../common/errors.js';
import {
  MOST_WAITING,
  type Hold,
  type HookResult,
  type LifecycleEvent,
  type Phase,
  type StopReport,
} from '../../common/events.js';
import type { Logger } from '../../common/logger.js';
import { formatMs } from '../../common/options/duration.js';
import { masked, withoutSecrets } from '../../common/secrets.js';
import { listOf, plural, shortened } from '../../common/text.js';
import type { Blame, Status } from '../../lifecycle/index.js';

type Line = [level: 'info' | 'warn' | 'error', message: string, fields?: object];

type HookEnd = Extract<LifecycleEvent, { type: 'hook:end' }>;

/** A routine hook is logged only if it takes at least this many milliseconds. */
const WORTH_A_LINE: number = 100;

/** In a phase of the start with more hooks than this, each hook is routine. */
const FEW_HOOKS: number = 3;

const PHASES_OF_START: readonly Phase[] = ['construct', 'start', 'launch', 'ready'];

/** What a paused intake is waiting for. */
const END_OF_HOLD: Readonly<Record<Hold, string>> = {
  outage: 'its dependencies to be up',
  lease: 'its lease',
  role: 'another role',
  'pause()': 'resume() on the intake',
  'suspend()': 'the app to resume',
};

/** In characters. Some log collectors split a line at 16 KB. */
const LONGEST_LINE: number = 8000;
const LONGEST_FIELD: number = 1000;

/** Returns a listener that writes the app's events to a logger. */
export function logEvents(
  logger: Logger,
  status: Pick<Status, 'startBegan'>,
  blame: Blame,
): (event: LifecycleEvent) => unknown {
  return (event) => {
    const line = lineOf(event, status.startBegan ?? 0, blame);
    if (!line) return undefined;
    const [level, message, fields = {}] = line;
    const safeFields = Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, safeField(value)]));
    // The result goes back to the emitter, which catches an async logger's rejection.
    return logger[level]({ event: event.type, ...safeFields }, shortened(withoutSecrets(message), LONGEST_LINE));
  };
}

/** The text of an event's line, if it has one. It is not masked yet. */
export function messageFor(event: LifecycleEvent, blame: Blame): string | undefined {
  return lineOf(event, 0, blame)?.[1];
}

function safeField(value: unknown): unknown {
  return masked(typeof value === 'string' ? shortened(value, LONGEST_FIELD) : value);
}

function lineOf(event: LifecycleEvent, began: number, blame: Blame): Line | undefined {
  switch (event.type) {
    case 'state':
      if (event.state === 'starting') return ['info', 'Starting', { pid: process.pid }];
      if (event.state === 'running') return ['info', `Ready in ${formatMs(performance.now() - began)}`];
      return event.state === 'draining'
        ? ['info', `Stopping: ${String(event.reason)}`, { reason: event.reason }]
        : undefined;
    case 'hook:end':
      return isRoutine(event) ? undefined : hookLine(event, progressOf(event));
    case 'hook:slow': {
      const atLeast = event.waiting.length === MOST_WAITING ? ', at least' : '';
      const waiting = event.waiting.length > 0 ? `. Waiting on it: ${listOf(event.waiting)}${atLeast}` : '';
      return [
        'warn',
        `${event.phase} ${event.name} is still running after ${formatMs(event.elapsedMs)}${waiting}`,
        { hook: event.name },
      ];
    }
    case 'hook:retry': {
      const { name, attempt, attempts, delayMs, error } = event;
      return [
        'warn',
        `start ${name} failed on attempt ${attempt} of ${attempts}, and runs again in ${formatMs(delayMs)}: ${messageOf(error)}`,
        { hook: name },
      ];
    }
    case 'listening':
      return [
        'info',
        `${event.probes ? 'Answering probes' : 'Listening'} on ${event.address}`,
        { address: event.address },
      ];
    case 'drain:delay':
      return ['info', `Not ready. Serving for another ${formatMs(event.delayMs)} while traffic moves away`];
    case 'drain:slow':
      return [
        'warn',
        `The drain is still waiting after ${formatMs(event.elapsedMs)} for ${listOf(event.open.map(({ name }) => name))}`,
      ];
    case 'drain:streams':
      return [
        'info',
        `Ended ${plural(event.names.length, 'silent stream')}: ${listOf(event.names)}. To give such streams longer, raise streams.idle`,
      ];
    case 'drain:end':
      return event.cut.length > 0 || event.hasOverrun
        ? undefined
        : ['info', `Drained in ${formatMs(event.durationMs)}`];
    case 'probe': {
      if (!event.changed) return undefined;
      const why = event.error === undefined ? '' : `: ${messageOf(event.error)}`;
      return [
        event.up ? 'info' : 'warn',
        `${event.kind} probe ${event.name} is ${event.up ? 'up' : 'down'}${why}`,
        { probe: event.name, err: event.error },
      ];
    }
    case 'worker': {
      const fields = { worker: event.name, restarts: event.restarts, err: event.error };
      const why = 'error' in event ? `failed: ${messageOf(event.error)}` : 'ended';
      if (event.delayMs !== undefined)
        return ['warn', `Worker ${event.name} restarts in ${formatMs(event.delayMs)}. It ${why}`, fields];
      return event.state === 'failed' && 'error' in event
        ? ['error', `Worker ${event.name} will not run again. It ${why}`, fields]
        : undefined;
    }
    case 'hold':
      // An intake that this process's role leaves out takes no work, whatever its other holds do.
      return event.hold !== 'role' && event.heldBy.includes('role') ? undefined : holdLine(event);
    case 'operation':
      return [
        event.ok ? 'info' : 'warn',
        `The ${event.operation} ${event.ok ? 'finished' : 'did not succeed'} in ${formatMs(event.durationMs)}`,
      ];
    case 'error': {
      const { source, error, fatal, afterReplyTo } = event;
      if (afterReplyTo === undefined)
        return [fatal ? 'error' : 'warn', `${source} failed: ${messageOf(error)}`, { err: error }];
      // The client may have been told that its data is saved.
      const message = `${source} failed after the reply to ${afterReplyTo} had gone: ${messageOf(error)}`;
      return ['error', message, { err: error, request: afterReplyTo }];
    }
    case 'notice':
      return ['info', event.message];
    case 'warning':
      return ['warn', event.message];
    case 'report':
      return closingLine(event.report, blame);
    default:
      return undefined;
  }
}

/** Whether a hook succeeded quickly, and is one of many. Nest's own hooks have no `total`, and a real app has dozens of them. */
function isRoutine({ phase, total, outcome, durationMs }: HookEnd): boolean {
  const isOneOfMany = total === 0 || (total > FEW_HOOKS && PHASES_OF_START.includes(phase));
  return isOneOfMany && outcome === 'ok' && durationMs < WORTH_A_LINE;
}

function holdLine({ name, hold, held, reason, heldBy }: Extract<LifecycleEvent, { type: 'hold' }>): Line {
  const fields = { intake: name, hold };
  if (held) return [hold === 'outage' ? 'warn' : 'info', `${name} is paused, because ${reason}`, fields];
  if (heldBy.length === 0) return ['info', `${name} takes work, because ${reason}`, fields];
  const waits = listOf(heldBy.map((other) => END_OF_HOLD[other]));
  return ['info', `${name}: ${reason}; still waiting for ${waits}`, fields];
}

function progressOf({ phase, done, total }: HookEnd): string {
  if (total === 0) return '';
  if (total > 1) return ` (${done}/${total})`;
  return phase === 'construct' ? '' : ' (1/1)';
}

function hookLine({ name, phase, outcome, durationMs, error }: HookResult, progress: string): Line {
  const subject = `${phase}${progress} ${name}`;
  const fields = { hook: name, phase, outcome, durationMs: Math.round(durationMs), err: error };
  if (outcome === 'ok') return ['info', `${subject} took ${formatMs(durationMs)}`, fields];
  if (outcome === 'skipped') return ['warn', `${subject} was skipped`, fields];
  // A timeout's stack would only show a timer.
  if (outcome === 'timeout')
    return ['error', `${subject} timed out after ${formatMs(durationMs)}`, { ...fields, err: undefined }];
  return ['error', `${subject} failed after ${formatMs(durationMs)}: ${messageOf(error)}`, fields];
}

function closingLine(
  { ok, exitCode, reason, errors, cut, dropped, durationMs }: StopReport,
  { culprits, followers }: Blame,
): Line {
  const fields = { reason, exitCode, durationMs: Math.round(durationMs) };
  const losses = [
    cut.length > 0 &&
      `The exit cuts what is open on servers that Tidewell was not given: ${listOf(cut.map(({ name }) => name))}`,
    dropped && `Left unfinished: ${listOf(dropped)}`,
  ].filter((loss) => !!loss);
  if (ok && losses.length > 0)
    return ['warn', `Stopped in ${formatMs(durationMs)}, exit code ${exitCode}. ${losses.join('. ')}`, fields];
  if (ok) return ['info', `Stopped cleanly in ${formatMs(durationMs)}, exit code ${exitCode}`, fields];
  const causes = listOf(culprits) || messageOf(errors[0]);
  const effects =
    followers > 0 ? `. After that, ${plural(followers, 'shutdown hook')} timed out, perhaps waiting for it` : '';
  return [
    'error',
    `Stopped in ${formatMs(durationMs)} with ${plural(errors.length, 'error')}, exit code ${exitCode}: ${causes}${effects}`,
    fields,
  ];
}
