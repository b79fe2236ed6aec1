import { closeSync, constants, existsSync, openSync, writeSync } from 'node:fs';
import type { LifecycleEvent } from '../../common/events.js';
import { withoutSecrets } from '../../common/secrets.js';
import { listOf, printable, shortened } from '../../common/text.js';
import { isOnKubernetes } from '../../extensions/process/platforms.js';
import type { Probes } from '../../health/probes.js';
import type { Blame, Status } from '../../lifecycle/index.js';
import { messageFor } from './log.js';

const KUBELETS_FILE: string = '/dev/termination-log';

/** The kubelet reads at most this many bytes of a termination log. */
const MOST_BYTES: number = 4096;
const LONGEST_LINE: number = 600;
const MOST_CAUSES: number = 4;

/** The file for the option `terminationLog`, if there is one. */
export function terminationLogOf(option: string | false | undefined): string | undefined {
  if (option !== undefined) return option || undefined;
  return isOnKubernetes() && existsSync(KUBELETS_FILE) ? KUBELETS_FILE : undefined;
}

/** Replaces the file's text. A file that cannot be written is ignored, and a pipe with no reader does not block. */
export function writeTerminationLog(path: string, lines: readonly string[]): void {
  const text = lines
    .map((line) => `${printable(shortened(withoutSecrets(line.replace(/\n+/g, ' ')), LONGEST_LINE))}\n`)
    .join('');
  const bytes = new Uint8Array(MOST_BYTES);
  // `encodeInto` never cuts a character in half.
  const { written } = new TextEncoder().encodeInto(text, bytes);
  try {
    const file = openSync(path, constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC | constants.O_NONBLOCK);
    try {
      writeSync(file, bytes, 0, written);
    } finally {
      closeSync(file);
    }
  } catch {
    // Nothing is lost, because the app's log has the same lines.
  }
}

/** Returns a listener that keeps the reason for the app's end in a file. It writes at each step, because SIGKILL may come at any time. */
export function explainEnd(
  path: string,
  status: Status,
  probes: Probes,
  blame: Blame,
): (event: LifecycleEvent) => void {
  const causes: string[] = [];
  /** The last line that names a slow step, or that says how the stop ended. */
  let latest: string | undefined;
  let hasWritten = false;
  return (event) => {
    if (status.state === 'running' && event.type !== 'state' && !isFatal(event)) return;
    if (isCause(event)) {
      if (causes.length < MOST_CAUSES) causes.push(String(messageFor(event, blame)));
    } else if (event.type === 'hook:slow' || event.type === 'drain:slow') {
      latest = messageFor(event, blame);
    } else if (event.type === 'report') {
      const { ok, exitCode, cut, dropped } = event.report;
      const isClean = ok && exitCode === 0 && cut.length === 0 && !dropped;
      // If a failing startup probe interrupts the start, the stop is clean. Keep the slow hook's line, which explains the restart.
      if (!status.wasReady && latest) causes.push(latest);
      latest = isClean ? undefined : messageFor(event, blame);
    } else if (event.type !== 'state') {
      return;
    } else if (event.state === 'running') {
      latest = undefined;
      causes.length = 0;
    } else if (event.state === 'draining' && probes.failedLiveness.length > 0) {
      causes.unshift(`The stop followed a failed liveness check: ${listOf(probes.failedLiveness)}`);
    }
    const lines = latest ? [...causes, latest] : causes;
    // The app may write to the file too, so it is left alone while there is nothing to say.
    if (lines.length > 0 || hasWritten) writeTerminationLog(path, lines);
    hasWritten = lines.length > 0;
  };
}

function isFatal(event: LifecycleEvent): boolean {
  return event.type === 'error' && event.fatal;
}

function isCause(event: LifecycleEvent): boolean {
  return isFatal(event) || (event.type === 'hook:end' && 'error' in event);
}
