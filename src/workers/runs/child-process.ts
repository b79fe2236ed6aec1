import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { attempt, noop } from '../../common/async/promises.js';
import { onAbort } from '../../common/async/signals.js';
import { after } from '../../common/async/timers.js';
import { pause, settlesWithin } from '../../common/async/waits.js';
import { messageOf, show, TidewellError, type Failure } from '../../common/errors.js';
import {
  anything,
  arrayOf,
  callable,
  check,
  duration,
  flag,
  oneOf,
  readOptions,
  text,
  typed,
  whole,
  type Schema,
} from '../../common/options/checks.js';
import type { Duration } from '../../common/options/duration.js';
import { timeoutError } from '../../lifecycle/index.js';
import { callsReady, type WorkerContext, type WorkerFunction } from './context.js';
import { groupLives, signalGroup, startGuard, WINDOWS } from './process-group.js';

/** The options of `spawn`, except that there is never a shell and always a process group. */
export interface ChildOptions extends Omit<SpawnOptions, 'shell' | 'detached' | 'signal' | 'timeout'> {
  /** The time from `killSignal` (default SIGTERM) to SIGKILL. Set it to kill sooner than the worker's `timeout`. */
  timeout?: Duration | undefined;
  /**
   * Called with each spawned process, for example to read its pipes or messages. The worker is ready when this
   * resolves.
   */
  onSpawn?: ((child: ChildProcess) => unknown) | undefined;
}

const OPTIONS = {
  cwd: typed(anything),
  env: anything,
  argv0: text,
  stdio: anything,
  uid: whole(0),
  gid: whole(0),
  serialization: oneOf('json', 'advanced'),
  killSignal: check<NodeJS.Signals | number>(
    'a signal',
    (value) => typeof value === 'number' || Object.hasOwn(constants.signals, String(value)),
  ),
  windowsHide: flag,
  windowsVerbatimArguments: flag,
  timeout: duration,
  onSpawn: callable,
} satisfies Schema;

/** If the child exits on its own, the other processes in its group get this long between `killSignal` and SIGKILL. */
const STRAGGLER_GRACE: number = 1000;

/**
 * Variables that the child must not inherit: it could use them to tell systemd that our service is ready, alive or
 * stopping.
 */
const SYSTEMD_VARIABLES: readonly string[] = ['NOTIFY_SOCKET', 'WATCHDOG_USEC', 'WATCHDOG_PID'];

/** How long to wait for the child's remaining output after its process group has exited. */
const LAST_OUTPUT: number = 100;

/**
 * Returns a `run` function for `supervisor.add` that runs a command in its own process group. By default the command's
 * output is copied to this process's stdout and stderr. To stop, the group gets SIGTERM, then SIGKILL at the timeout.
 * The run ends when every process in the group has exited.
 *
 * @example supervisor.add({ name: 'thumbnails', run: childProcess('node', ['thumbnails.js']), timeout: '5s' });
 */
export function childProcess(command: string, args: readonly string[] = [], options?: ChildOptions): WorkerFunction {
  text(command, 'The command given to childProcess()');
  arrayOf(check('text', (value) => typeof value === 'string'))(args, `The list of arguments of ${command}`);
  const {
    timeout = Infinity,
    killSignal = 'SIGTERM',
    onSpawn,
    ...rest
  } = readOptions(options, OPTIONS, `childProcess(${show(command)})`);
  const program: Program = { command, args, timeout, killSignal, onSpawn, spawnOptions: rest as SpawnOptions };
  const run: WorkerFunction = (context) => runProgram(program, context);
  if (onSpawn) callsReady.add(run);
  return run;
}

interface Program {
  readonly command: string;
  readonly args: readonly string[];
  readonly timeout: number;
  readonly killSignal: NodeJS.Signals | number;
  readonly onSpawn: ChildOptions['onSpawn'];
  readonly spawnOptions: SpawnOptions;
}

async function runProgram(program: Program, context: WorkerContext): Promise<void> {
  const { command, args, timeout, killSignal, onSpawn, spawnOptions } = program;
  const { signal, overdue } = context;
  let failure: Failure | undefined;
  const guard = startGuard((error) => {
    failure = { error };
  });
  const undo: (() => void)[] = [() => guard.dismiss()];
  try {
    const env = environment(spawnOptions.env, context);
    const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...spawnOptions, env, detached: !WINDOWS });
    if (child.pid === undefined) throw cannotStart(command, spawnOptions, (await once(child, 'error'))[0]);
    guard.watch(child.pid);
    const relayed = spawnOptions.stdio ? undefined : relay(child);
    const exited = exitCodeOf(child);

    let killed = false as boolean;
    const kill = (): void => {
      killed = true;
      signalGroup(child, 'SIGKILL');
    };
    const stop = (grace: number): void => {
      signalGroup(child, killSignal);
      undo.push(after(grace, kill));
    };
    undo.push(onAbort(signal, () => stop(timeout)));
    undo.push(onAbort(overdue, kill));
    void attempt(() => onSpawn?.(child))
      .then(context.ready, (error: unknown) => {
        failure = { error };
      })
      .then(() => failure && kill());

    const code = await exited;
    const wasAsked = signal.aborted;
    const overran = wasAsked && killed;
    if (!wasAsked && groupLives(child.pid)) stop(STRAGGLER_GRACE);
    while (groupLives(child.pid)) await pause(20);
    if (relayed) await settlesWithin(relayed, LAST_OUTPUT);

    if (failure) throw failure.error;
    if (overran) throw Object.assign(timeoutError(command, timeout), { exitCode: code });
    const obeyed = wasAsked && (WINDOWS || code === 128 + signalNumber(killSignal));
    if (code === 0 || obeyed) return;
    const how = child.signalCode ? `was killed by ${child.signalCode}` : `exited with code ${code}`;
    throw Object.assign(new TidewellError('TIDEWELL_CHILD_FAILED', `${command} ${how}.`), { exitCode: code });
  } finally {
    for (const step of undo) step();
  }
}

function exitCodeOf(child: ChildProcess): Promise<number> {
  return new Promise((resolve) => {
    child.on('error', noop).once('exit', (code, by) => resolve(code ?? 128 + signalNumber(by ?? 0)));
  });
}

/**
 * Copies a child's output to ours. Letting it inherit our pipes would put them in blocking mode for both of us, and a
 * reader that stalled would then freeze this process.
 */
function relay(child: ChildProcess): Promise<unknown> {
  for (const name of ['stdout', 'stderr'] as const) {
    const output = child[name];
    output?.on('data', (chunk: Buffer) => {
      process[name].write(chunk, () => output.resume());
      // Pause only if output is buffered. A patched `write`, such as pm2's, may never call back, but buffers nothing.
      if (process[name].writableLength > 0) output.pause();
    });
  }
  return new Promise((resolve) => child.once('close', resolve));
}

function environment(
  env: NodeJS.ProcessEnv = process.env,
  { resumeId, previousExit }: WorkerContext,
): NodeJS.ProcessEnv {
  const isSystemds = ([name, value]: [string, unknown]): boolean =>
    SYSTEMD_VARIABLES.includes(name) && value === process.env[name];
  const passedOn = Object.fromEntries(Object.entries(env).filter((entry) => !isSystemds(entry)));
  return { ...passedOn, LIFECYCLE_RESUME_ID: resumeId, LIFECYCLE_PREV_EXIT: previousExit?.toString() };
}

function signalNumber(signal: NodeJS.Signals | number): number {
  return typeof signal === 'number' ? signal : constants.signals[signal];
}

function cannotStart(command: string, { cwd }: SpawnOptions, cause: unknown): TidewellError {
  const missing = (cause as NodeJS.ErrnoException).code === 'ENOENT';
  const why = missing
    ? `it was not found. Install it, check PATH${cwd ? ` and the directory ${String(cwd)}` : ''}, and give arguments in the array, as there is no shell`
    : messageOf(cause);
  return new TidewellError('TIDEWELL_CHILD_FAILED', `The command ${show(command)} cannot be started: ${why}.`, {
    cause,
  });
}
