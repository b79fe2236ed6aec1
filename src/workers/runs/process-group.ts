import { spawn, type ChildProcess } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { noop } from '../../common/async/promises.js';

export const WINDOWS: boolean = process.platform === 'win32';

/** Reads a group's id, then waits for a second line. If its input ends first, we have died, and it ends the group. */
const GUARD_SH: string = 'read id || exit; read done || { kill -s TERM -- "-$id"; sleep 1; kill -s KILL -- "-$id"; }';

/** The same, for images that have no shell. */
const GUARD_JS: string = `
  const [id, done] = require('fs').readFileSync(0, 'utf8').split('\\n');
  if (id && !done) { process.kill(-id, 'SIGTERM'); setTimeout(() => process.kill(-id, 'SIGKILL'), 1000); }`;

export interface Guard {
  watch(id: number): void;
  dismiss(): void;
}

/** Starts a small process that ends a group if this one dies, even by SIGKILL, which no handler here could see. */
export function startGuard(onError: (error: Error) => void): Guard {
  if (WINDOWS) return { watch: noop, dismiss: noop };
  const [command, ...args] = existsSync('/bin/sh') ? ['/bin/sh', '-c', GUARD_SH] : [process.execPath, '-e', GUARD_JS];
  const guard = spawn(command, args, {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { PATH: '/usr/bin:/bin' },
  });
  const input = guard.stdin as Socket | null;
  guard.on('error', onError).unref();
  input?.on('error', noop).unref();
  let watching = false;
  return {
    watch(id) {
      watching = true;
      input?.write(`${id}\n`);
    },
    dismiss() {
      input?.end(watching ? 'done\n' : '');
    },
  };
}

export function signalGroup(child: ChildProcess, signal: NodeJS.Signals | number): void {
  if (child.pid === undefined) return;
  if (WINDOWS) {
    // Once the child has gone, its id may be another process's.
    if (child.exitCode !== null || child.signalCode !== null) return;
    spawn('taskkill', ['/pid', String(child.pid), '/t', '/f'], { stdio: 'ignore', windowsHide: true }).on('error', () =>
      child.kill(),
    );
    return;
  }
  try {
    process.kill(-child.pid, signal);
  } catch {
    // The group is empty.
  }
}

/** Whether any process of the group still runs. */
export function groupLives(id: number): boolean {
  if (WINDOWS) return false;
  try {
    process.kill(-id, 0);
    // A zombie counts as a member, and stays one for good in a container whose first process reaps nothing.
    return (
      process.platform !== 'linux' || readdirSync('/proc').some((entry) => /^\d+$/.test(entry) && runsIn(entry, id))
    );
  } catch {
    return false;
  }
}

function runsIn(pid: string, group: number): boolean {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const [state, , id] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return Number(id) === group && state !== 'Z';
  } catch {
    return false;
  }
}
