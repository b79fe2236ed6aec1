import { posix } from 'node:path';
import { listIn, textOf, type Fields } from './workloads.js';

const SHELLS: RegExp = /^(sh|ash|dash|bash|zsh)$/;
const SCRIPT_RUNNERS: RegExp = /^(npm|npx|yarn|pnpm|nest|nodemon)$/;
const NODE: RegExp = /^(node|nodejs|tsx|ts-node|pm2-runtime)$/;

/** Launchers that are safe to skip: they exec the command in their arguments, or forward signals to it. */
const PASS_THROUGH: RegExp = /^(exec|env|tini|tini-static|dumb-init|docker-entrypoint\.sh)$/;

/** The maximum depth of nested `sh -c` commands to analyse. */
const DEEPEST_SHELL: number = 4;

/** A container's `command` and `args` together. */
export function commandOf({ command, args }: Fields): string[] {
  return [...listIn(command), ...listIn(args)].map(textOf);
}

/**
 * Whether a command, or any command in its shell script, starts Node. `node` followed only by flags does not count,
 * because other programs have a subcommand of that name.
 */
export function runsNode(words: readonly string[]): boolean {
  return [words, ...words.filter((word) => /\s/.test(word)).flatMap(commandsIn)].some((command) => {
    const [first = '', ...args] = withoutPassThrough(command);
    const program = posix.basename(first);
    return SCRIPT_RUNNERS.test(program) || (NODE.test(program) && args.some((arg) => !arg.startsWith('-')));
  });
}

/**
 * Returns the program that would swallow SIGTERM before it reaches the app: a script runner's name, or `'shell'`.
 * Script files cannot be inspected, and are assumed to be safe.
 */
export function signalKeeper(words: readonly string[], depth: number = 0): string | undefined {
  const [first = '', ...args] = withoutPassThrough(words);
  const program = posix.basename(first);
  if (SCRIPT_RUNNERS.test(program)) return program;
  const flag = args.findIndex((arg) => /^-[a-z]*c[a-z]*$/.test(arg));
  if (!SHELLS.test(program) || flag < 0 || depth === DEEPEST_SHELL) return undefined;

  const commands = commandsIn(args.slice(flag + 1).find((arg) => arg !== '--') ?? '');
  if (commands.some(([name]) => name === 'trap')) return undefined;
  // In a pipeline, `exec` replaces only a subshell. With nothing but a redirection, it replaces nothing.
  const replacements = commands.filter(
    (command) => command[0] === 'exec' && !/^\d*[<>]/.test(command[1] ?? '>') && !command.includes('|'),
  );
  // bash and zsh exec a lone command automatically. Debian's sh, which the Node images use, does not.
  const isReplacedAnyway =
    /^(bash|zsh)$/.test(program) && commands.length === 1 && !commands[0]?.some((word) => word === '|');
  const last = isReplacedAnyway ? commands[0] : replacements.at(-1);
  if (last) return signalKeeper(last, depth + 1);
  const runner = posix.basename(withoutPassThrough(commands.at(-1) ?? [])[0] ?? '');
  return SCRIPT_RUNNERS.test(runner) ? runner : 'shell';
}

/** Returns the total seconds of the `sleep` calls that appear in a `preStop` command. */
export function secondsOfSleep(words: readonly string[]): number {
  const sleeps = [...words.join(' ').matchAll(/\bsleep\s+["']?(\d+(?:\.\d+)?)(m?)/g)];
  return sleeps.reduce((sum, [, amount, minutes]) => sum + Number(amount) * (minutes ? 60 : 1), 0);
}

function withoutPassThrough(words: readonly string[]): readonly string[] {
  const isSetUp = (word: string): boolean => PASS_THROUGH.test(posix.basename(word)) || /^(-|\w+=)/.test(word);
  // A tool such as `doppler run -- npm start` runs what follows its two dashes.
  const dashes = words.indexOf('--');
  if (dashes > 0 && words[1] === 'run' && !SCRIPT_RUNNERS.test(posix.basename(words[0] ?? '')))
    return withoutPassThrough(words.slice(dashes + 1));
  const start = words.findIndex((word) => !isSetUp(word));
  return start < 0 ? [] : words.slice(start);
}

/** Splits a shell script into its commands, and each command into words. A pipeline is one command, with `|` among its words. */
function commandsIn(script: string): string[][] {
  const commands: string[][] = [[]];
  for (const [token] of script
    .replaceAll('\\\n', ' ')
    .matchAll(/(?<!\S)#.*|&&|\|\||[;\n|]|(?:"[^"]*"|'[^']*'|>&|[^\s;&|"'])+/g)) {
    const current = commands.at(-1) as string[];
    if (['&&', '||', ';', '\n'].includes(token)) commands.push([]);
    else if (token.startsWith('#') || (current.length === 0 && /^(then|else|do|fi|done|[{}])$/.test(token))) continue;
    else current.push(token.replace(/^(["'])(.*)\1$/s, '$2'));
  }
  return commands.filter((command) => command.length > 0);
}
