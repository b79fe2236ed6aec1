import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { node } from '../support/processes.js';

const PRELUDE = `
  import http from 'node:http';
  import { once } from 'node:events';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { bootstrap, Servers, Lifecycle } from 'tidewell';
  const say = (text) => console.log(text);
  const LOCAL = { port: process.env.PORT, host: '127.0.0.1' };
  const root = (...providers) => ({ module: class AppModule {}, providers });
  const DB = { provide: 'db', useValue: {}, onShutdown: () => say('db closed') };
`;

let count = 0;

/** Writes a program, with a few helpers in scope, into a user's project. */
export function write(cwd: string, source: string, name = `main-${count++}.mjs`) {
  writeFileSync(join(cwd, name), PRELUDE + source);
  return name;
}

/** Runs such a program on loopback, and waits until it prints "up". */
export async function up(cwd: string, source: string, env = {}) {
  const run = node([write(cwd, source)], { cwd, env: { HOST: '127.0.0.1', PORT: '0', ...env } });
  await run.said(/^up$/m);
  const stop = () => (run.child.kill(), run.exit);
  const troubles = () => run.stderr.split('\n').filter((line) => /^\{"level":"(warn|error)"/.test(line));
  return Object.assign(run, { stop, troubles });
}

export const next = async (emitter, event: string) => (await once(emitter, event))[0];
