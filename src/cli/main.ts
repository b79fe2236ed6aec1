#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { noop } from '../common/async/promises.js';
import { hasCode, messageOf, TidewellError } from '../common/errors.js';
import { bare, isBlank } from '../common/options/typed.js';
import { maskStrings, withoutSecrets } from '../common/secrets.js';
import { printable } from '../common/text.js';
import { check } from './check.js';
import { usage, type Command, type Flags, type Result } from './command.js';
import { drill } from './drill.js';
import { graph } from './graph.js';
import { profile } from './profile/profile.js';
import { status } from './status.js';

const COMMANDS: ReadonlyMap<string, Command> = new Map(Object.entries({ check, graph, profile, status, drill }));

const HELP: string = `Usage: tidewell <command> [options]

${[...COMMANDS].map(([name, { summary }]) => `  ${name.padEnd(9)}${summary}`).join('\n')}

Each command takes --json and --help.`;

const args: string[] = process.argv.slice(2);
const json: boolean = args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).includes('--json');

// Redirect the inspected app's output to stderr, so that stdout contains only the command's result.
const print: typeof process.stdout.write = process.stdout.on('error', noop).write.bind(process.stdout);
process.stdout.write = process.stderr.write.bind(process.stderr);

async function run([name, ...rest]: string[]): Promise<Result> {
  const say = (text: string): Result => ({ exitCode: 0, text, json: { text } });
  if (name === undefined || name === '--help' || name === '-h' || name === 'help') return say(HELP);
  if (name === '--version')
    return say(
      (JSON.parse(readFileSync(join(__dirname, '../../package.json'), 'utf8')) as { version: string }).version,
    );
  const command = COMMANDS.get(name);
  if (!command) throw usage(`There is no command "${name}". Use one of: ${[...COMMANDS.keys()].join(', ')}.`);
  const options = { ...command.flags, json: { type: 'boolean' }, help: { type: 'boolean', short: 'h' } } as const;
  let parsed;
  try {
    parsed = parseArgs({ args: rest, options, allowPositionals: true });
  } catch (error) {
    throw usage(`${messageOf(error).split(/\.\s/)[0] ?? ''}. See: tidewell ${name} --help`);
  }
  return parsed.values.help
    ? say(`${command.help}\n\n--json prints the result as JSON.`)
    : command.run(parsed.positionals, cleanFlags({ ...parsed.values, json }, command), print);
}

/** Cleans up flag values, which often come from an environment file. A blank value falls back to the flag's default. */
function cleanFlags(given: Flags, { flags }: Command): Flags {
  const cleaned = Object.entries(given).map(([name, value]) => {
    if (name === 'body') return [name, value];
    return [name, isBlank(value) ? flags[name]?.default : bare(value)];
  });
  return Object.fromEntries(cleaned) as Flags;
}

function exit(output: string, exitCode: number): void {
  process.removeAllListeners('uncaughtException').on('uncaughtException', noop);
  print(output, () => process.stderr.write('', () => process.exit(exitCode)));
}

let failed: boolean = false;

function fail(thrown: unknown): void {
  if (failed) return;
  failed = true;
  const error = hasCode(thrown, 'TIDEWELL_ALREADY_BOOTSTRAPPED')
    ? usage('That file calls bootstrap(), or starts a NestJS app. Name the file that only exports the root module.')
    : thrown;
  const message = printable(withoutSecrets(messageOf(error)).replace(/\s*\n\s*/g, ' '));
  process.stderr.write(`tidewell: ${message}\n`);
  const code = error instanceof TidewellError ? error.code : undefined;
  exit(json ? `${JSON.stringify({ ok: false, errors: [{ code, message }] })}\n` : '', 1);
}

process.on('uncaughtException', fail);
run(args[0] === '--json' ? args.slice(1) : args).then(
  (result) =>
    exit(
      `${json ? (JSON.stringify(result.json, maskStrings, 2) ?? '') : withoutSecrets(result.text)}\n`,
      result.exitCode,
    ),
  fail,
);
