import { spawn, type ChildProcess } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { noop } from '../../common/async/promises.js';

export const WINDOWS: boolean = process.platform === 'win32';

/**
 * The guard's script. It reads a process group id, then waits for a second line. If stdin closes first, the parent has
 * died, so the script kills the group.
 */
const GUARD_SH: string = 'read id || exit; read done || { kill -s TERM -- "-$id"; sleep 1; kill -s KILL -- "-$id"; }';

/** `GUARD_SH` in JavaScript, for images that have no shell. */
const GUARD_JS: string = `
  const [id, done] = require('fs').readFileSync(0, 'utf8').split('\\n');
  if (id && !done) { process.kill(-id, 'SIGTERM'); setTimeout(() => process.kill(-id, 'SIGKILL'), 1000); }`;

export interface Guard {
  watch(id: number): void;
  dismiss(): void;
}

/**
 * Starts a small helper process that kills a process group if this process dies. An exit handler would not be enough,
 * because none runs after SIGKILL.
 */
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
    // After the child has exited, its pid may belong to another process.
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
    // `kill` also finds zombies, which stay forever in a container whose PID 1 does not reap them. So check /proc too.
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
