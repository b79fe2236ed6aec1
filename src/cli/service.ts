import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { noop } from '../common/async/promises.js';
import { pause } from '../common/async/waits.js';
import { messageOf } from '../common/errors.js';
import { groupLives, signalGroup, startGuard, WINDOWS, type Guard } from '../workers/runs/process-group.js';
import { usage } from './command.js';

const KEPT_OUTPUT: number = 2000;

interface ServiceOptions {
  readonly command: string;
  readonly args: readonly string[];
  readonly verbose: boolean;
  readonly env?: NodeJS.ProcessEnv;
}

/** The service under test: the process that a command starts, and all its descendants. */
export class Service {
  readonly child: ChildProcess;
  /** Resolves when the process has spawned, and rejects if it could not be started. */
  readonly spawned: Promise<unknown>;
  readonly exited: Promise<unknown>;
  readonly #guard: Guard = startGuard(noop);
  #output: string = '';

  constructor({ command, args, verbose, env }: ServiceOptions) {
    const child = spawn(command, args, {
      stdio: ['ignore', 'pipe', 'pipe'],
      detached: !WINDOWS,
      env: { ...process.env, ...env },
    });
    this.child = child;
    this.spawned = once(child, 'spawn').catch((error: unknown) => {
      throw usage(
        `${command} cannot be started: ${messageOf(error)}${command.includes(' ') ? '. Pass the command and its arguments without quotes around them' : ''}`,
      );
    });
    this.exited = new Promise((resolve) => child.once('exit', resolve));
    process.on('exit', this.kill);
    if (child.pid === undefined) return;
    this.#guard.watch(child.pid);
    const hear = (chunk: Buffer): void => {
      if (verbose) process.stderr.write(chunk);
      else this.#output = (this.#output + chunk.toString()).slice(-KEPT_OUTPUT);
    };
    child.stdout.on('data', hear);
    child.stderr.on('data', hear);
  }

  get alive(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  /** Whether any process in the service's process group is still running. */
  get hasSurvivors(): boolean {
    return this.child.pid !== undefined && groupLives(this.child.pid);
  }

  /** The last output line that mentions an error, or else the very last line. */
  get lastWords(): string {
    const lines = this.#output.trim().split('\n');
    const line = lines.findLast((candidate) => /error/i.test(candidate)) ?? lines.at(-1) ?? '';
    return line.trim().slice(0, 300);
  }

  terminate(): void {
    signalGroup(this.child, 'SIGTERM');
  }

  readonly kill = (): void => signalGroup(this.child, 'SIGKILL');

  /** Kills the service's process group, and resolves when every process in it has exited. */
  async dispose(): Promise<void> {
    const { pid } = this.child;
    this.kill();
    while (pid !== undefined && groupLives(pid)) await pause(20);
    process.off('exit', this.kill);
    this.#guard.dismiss();
  }
}
