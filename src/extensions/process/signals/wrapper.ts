import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import type { ProcessApp } from '../process-app.js';

const SHELLS: readonly string[] = ['sh', 'dash', 'bash', 'ash'];

/** SIGTERM's bit in a mask of /proc/PID/status. */
const SIGTERM_BIT: bigint = 1n << 14n;

interface Ancestor {
  readonly command: string[];
  readonly parent: number;
  readonly catchesSigterm: boolean;
}

/**
 * Warns if SIGTERM cannot reach this process. A container's SIGTERM goes only to PID 1. A shell forwards it only if it
 * has a trap, and npm, yarn and pnpm signal only the shell that runs their script. Any other ancestor, such as an init
 * process, may signal the whole group, so it causes no warning.
 */
export function warnOfWrapper({ events }: Pick<ProcessApp, 'events'>): void {
  const ancestors = ancestorsFrom(process.ppid);
  const shells = ancestors?.filter(isShell) ?? [];
  const [shell] = shells;
  if (!shell || shells.some(({ catchesSigterm }) => catchesSigterm)) return;
  const [first] = (ancestors?.at(-1) as Ancestor).command;
  events.warn(
    `SIGTERM will not reach this process: PID 1 is ${first}, and the shell (${shell.command[0]}) that started the app does not pass it on. ` +
      'Start node directly, as with CMD ["node", "dist/main.js"], or put exec before it in the script',
  );
}

function isShell({ command: [program = ''] }: Ancestor): boolean {
  return SHELLS.includes(basename(program));
}

function isScriptRunner({ command }: Ancestor): boolean {
  return command.slice(0, 2).some((word) => /^(npm|yarn|pnpm)(\.c?js|-cli\.js)?( |$)/.test(basename(word)));
}

/** The processes from `pid` up to PID 1, or `undefined` unless each is a script runner or a shell that runs a script. */
function ancestorsFrom(pid: number): Ancestor[] | undefined {
  const ancestor = read(pid);
  const isWrapper = ancestor && ((isShell(ancestor) && ancestor.command.length > 1) || isScriptRunner(ancestor));
  if (!isWrapper) return undefined;
  const further = pid === 1 ? [] : ancestorsFrom(ancestor.parent);
  return further && [ancestor, ...further];
}

function read(pid: number): Ancestor | undefined {
  try {
    const status = readFileSync(`/proc/${pid}/status`, 'utf8');
    const field = (name: string): string => new RegExp(`^${name}:\\s*(\\w+)`, 'm').exec(status)?.[1] ?? '0';
    return {
      command: readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0').filter(Boolean),
      parent: Number(field('PPid')),
      catchesSigterm: (BigInt(`0x${field('SigCgt')}`) & SIGTERM_BIT) !== 0n,
    };
  } catch {
    return undefined;
  }
}
