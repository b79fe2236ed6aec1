import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { ROOT, temporary } from '../support/processes.js';

/** Packs the package once for the file, and gives the way to make a new user's project from it. */
export function usePackedPackage(store = mkdtempSync(join(tmpdir(), 'tidewell-pack-'))) {
  let tarball: string;
  beforeAll(
    () =>
      void (tarball = join(
        store,
        JSON.parse(
          execFileSync('npm', ['pack', '--json', '--pack-destination', store], { cwd: ROOT, encoding: 'utf8' }),
        )[0].filename,
      )),
  );
  afterAll(() => rmSync(store, { recursive: true }));

  return (packages: string[], files: Record<string, string | object>, source?: string, cwd = temporary()) => {
    for (const [name, content] of Object.entries({ 'package.json': { private: true }, ...files })) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true });
      writeFileSync(join(cwd, name), typeof content === 'string' ? content : JSON.stringify(content));
    }
    const attempt = (command: string, ...args: string[]) =>
      spawnSync(command, args, {
        cwd,
        encoding: 'utf8',
        env: { ...process.env, NO_COLOR: '1', FORCE_COLOR: undefined },
      });
    const run = (command: string, ...args: string[]) => {
      const { status, stdout, stderr } = attempt(command, ...args);
      if (status !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${status}:\n${stdout}\n${stderr}`);
      return stdout;
    };
    run('npm', 'install', '--no-audit', '--no-fund', source ?? tarball, ...packages);
    return { cwd, run, attempt };
  };
}

/** One project for all the tests of a file. No package's install script is run in it, as some would fetch programs. */
export function useSharedProject(packages: string[], files: Record<string, string | object>) {
  const create = usePackedPackage();
  const cwd = mkdtempSync(join(tmpdir(), 'tidewell-project-'));
  const project = {} as ReturnType<typeof create>;
  beforeAll(() => void Object.assign(project, create(['--ignore-scripts', ...packages], files, undefined, cwd)));
  afterAll(() => rmSync(cwd, { recursive: true, force: true, maxRetries: 5 }));
  return project;
}

export const LEGACY = { experimentalDecorators: true, emitDecoratorMetadata: true };
export const tsconfig = (options: object = LEGACY) => ({
  compilerOptions: {
    strict: true,
    target: 'es2022',
    module: 'nodenext',
    types: ['node'],
    rootDir: 'src',
    outDir: 'out',
    ...options,
  },
  include: ['src'],
});
