import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { onTestFinished, vi } from 'vitest';

export const ROOT = resolve(import.meta.dirname, '../..');
export const CLI = join(ROOT, 'dist/cli/main.js');
export const example = (path: string) => join(ROOT, 'build/examples', path);

export function temporary(parent = tmpdir()) {
  mkdirSync(parent, { recursive: true });
  const directory = mkdtempSync(join(parent, 'tidewell-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }));
  return directory;
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Starts a process that is killed when the test ends. */
export function launch(command: string, args: string[], options: SpawnOptions = {}) {
  const env = {
    ...process.env,
    KUBERNETES_SERVICE_HOST: undefined,
    DATABASE_URL: undefined,
    HOST: undefined,
    ...options.env,
  };
  const child = spawn(command, args, { cwd: ROOT, ...options, env });
  onTestFinished(() => void child.kill('SIGKILL'));
  const run = {
    child,
    stdout: '',
    stderr: '',
    /** The exit code or the signal, once all output has arrived. */
    exit: new Promise<number | string>((done) => child.on('close', (code, signal) => done(code ?? signal!))),
    lines: () => run.stdout.split('\n').filter(Boolean),
    /** The messages of the default logger. */
    log: () =>
      run.stderr
        .split('\n')
        .filter((line) => line.startsWith('{"level"'))
        .map((line) => JSON.parse(line).msg as string),
    async said(text: string | RegExp) {
      const find = () =>
        typeof text === 'string'
          ? (run.stdout + run.stderr).includes(text) && [text]
          : text.exec(run.stdout + run.stderr);
      let closed = false;
      void run.exit.then(() => (closed = true));
      await vi.waitUntil(() => find() || closed, { timeout: 50_000, interval: 5 }).catch(() => undefined);
      const found = find();
      if (!found) throw new Error(`Never saw ${text} in:\n${run.stdout}\n${run.stderr}`);
      return found;
    },
    port: async () => Number((await run.said(/(?:Listening|probes) on [^"\s]+:(\d+)/))[1]),
  };
  child.stdout?.setEncoding('utf8').on('data', (chunk) => (run.stdout += chunk));
  child.stderr?.setEncoding('utf8').on('data', (chunk) => (run.stderr += chunk));
  return run;
}

export const node = (args: string[], options?: SpawnOptions) => launch(process.execPath, args, options);

/** Runs the command to its end. */
export async function tidewell(...args: string[]) {
  const run = node([CLI, ...args]);
  return { code: await run.exit, out: run.stdout, err: run.stderr };
}

/** Writes a program where `require('tidewell')` finds the built package, with a few helpers in scope. */
export function program(source: string) {
  const file = join(temporary(join(ROOT, 'build/tmp')), 'main.cjs');
  writeFileSync(
    file,
    `const tidewell = require('tidewell');
    const { bootstrap, Lifecycle, Servers, Health, Supervisor, childProcess } = tidewell;
    const say = (text) => console.log(text);
    const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const never = () => new Promise(() => {});
    const stay = () => setInterval(() => {}, 1000);
    const part = (name, inject, hooks) => ({ provide: name, useFactory: () => ({}), inject, ...hooks });
    const root = (...providers) => ({ module: class AppModule {}, providers });
    ${source}`,
  );
  return file;
}

export const script = (source: string, options?: SpawnOptions) => node([program(source)], options);

/** A zombie has ended, even where nothing reaps it. */
export function isRunning(pid: number) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
