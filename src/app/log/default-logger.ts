import { Console } from 'node:console';
import { inspect } from 'node:util';
import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { withoutSecrets } from '../../common/secrets.js';
import { printable, shortened } from '../../common/text.js';

type Level = 'info' | 'warn' | 'error';
type Fields = { err?: unknown };

const LONGEST_STACK: number = 8000;

const COLOURS: Record<Level, number> = { info: 36, warn: 33, error: 31 };

/** Writes to stderr: readable lines on a terminal, and JSON lines anywhere else. */
export function defaultLogger(): Logger {
  const { stderr } = process;
  // A Console, unlike the stream, survives a closed pipe.
  const output = new Console({ stdout: stderr, ignoreErrors: true });
  const format = stderr.isTTY ? readable : json;
  const at =
    (level: Level) =>
    (fields: Fields, message: string): void =>
      output.log('%s', format(level, fields, message));
  return { info: at('info'), warn: at('warn'), error: at('error') };
}

function json(level: Level, { err, ...fields }: Fields, msg: string): string {
  const error = err === undefined ? undefined : { message: safeText(messageOf(err)), stack: safeText(stackOf(err)) };
  return JSON.stringify({ level, time: new Date().toISOString(), msg, ...fields, err: error });
}

function readable(level: Level, { err }: Fields, message: string): string {
  const tag = level.padEnd(5);
  const label = process.stderr.hasColors() ? `\u001b[${COLOURS[level]}m${tag}\u001b[0m` : tag;
  const stack =
    err instanceof Error
      ? safeText(stackOf(err))
          .split('\n')
          .map((line) => `\n    ${printable(line)}`)
      : [];
  return `${new Date().toTimeString().slice(0, 8)} ${label} ${printable(message)}${stack.join('')}`;
}

/** Masks and shortens the text of a thrown value. Such a value may be any object, so the log could not mask it earlier. */
function safeText(text: string): string {
  return shortened(withoutSecrets(text), LONGEST_STACK);
}

/** Returns an error's stack and the stacks of its causes. Other properties are left out, as they often hold credentials. */
function stackOf(error: unknown, depth: number = 0): string {
  if (!(error instanceof Error)) return typeof error === 'string' ? error : inspect(error, { depth: 0 });
  const cause = error.cause !== undefined && depth < 5 ? `\nCaused by: ${stackOf(error.cause, depth + 1)}` : '';
  return (error.stack ?? error.message) + cause;
}
