import { once } from 'node:events';
import { readdir, stat } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { after, noop } from '../../common/async.js';
import { TidewellError } from '../../common/errors.js';
import { arrayOf, flag, readOptions, text } from '../../common/options.js';
import { globMatcher } from '../glob.js';
import { queueOf, type Source } from '../source.js';

export interface FilesOptions {
  /** Whether to look in the folders within a folder. Default: true. */
  recursive?: boolean;
  /** Globs for the files that count, relative to the folder. One with no `/` matches a name at any depth. */
  include?: readonly string[];
  /** Globs for the files and folders that do not. */
  ignore?: readonly string[];
}

/** Long enough for an editor to finish saving by rename. */
const SETTLE: number = 50;

/**
 * Gives `file/add`, `file/change` and `file/unlink`, with the absolute path as the payload. Needs the chokidar package.
 *
 * @example files('config', { include: ['*.json'] })
 */
export function files(paths: string | readonly string[], options?: FilesOptions): Source {
  const roots = arrayOf(text)(typeof paths === 'string' ? [paths] : paths, 'What files() is to watch').map((path) =>
    resolve(path),
  );
  const schema = { recursive: flag, include: arrayOf(text), ignore: arrayOf(text) };
  const { recursive = true, include = ['**'], ignore = [] } = readOptions(options, schema, 'files()');
  const [included, excluded] = [anyOf(include), anyOf(ignore)];
  // A ConfigMap keeps its real files in folders whose names begin with two dots.
  const ignored = (root: string, path: string): boolean =>
    path !== root && (basename(path).startsWith('..') || excluded(relative(root, path)));

  /** What each file is now, through any symlinks. */
  const scan = async (): Promise<Map<string, string>> => {
    const found = new Map<string, string>();
    const visit = async (root: string, path: string, above: readonly bigint[]): Promise<void> => {
      const info = ignored(root, path) ? undefined : await stat(path, { bigint: true }).catch(noop);
      if (info?.isFile() && (path === root || included(relative(root, path)))) {
        found.set(path, [info.ino, info.size, info.mtimeNs].join());
      } else if (info?.isDirectory() && (recursive || path === root) && !above.includes(info.ino)) {
        for (const name of await readdir(path).catch(() => []))
          await visit(root, join(path, name), [...above, info.ino]);
      }
    };
    for (const root of roots) await visit(root, root, []);
    return found;
  };

  return {
    name: 'files',
    async open(context) {
      const { watch } = await import('chokidar').catch((cause: unknown) => {
        throw new TidewellError('TIDEWELL_USAGE', 'files() needs the chokidar package. Run: npm install chokidar', {
          cause,
        });
      });
      const inside = (root: string, path: string): boolean => path === root || path.startsWith(root + sep);
      const wanted = (path: string): boolean =>
        roots.some((root) => (inside(root, path) ? !ignored(root, path) : inside(path, root) || path === sep));
      // Watching each parent too catches a rename or a symlink swap, which never touches the file that was watched.
      const watcher = watch([...roots.map((root) => dirname(root)), ...roots], {
        ignoreInitial: true,
        depth: recursive ? undefined : 1,
        ignored: (path) => !wanted(resolve(path)),
      });
      const { events } = context.lifecycle.host;
      let known = Promise.resolve(new Map<string, string>());
      let cancel: (() => void) | undefined;

      const queue = queueOf(context, (push) => {
        const compare = async (before: Map<string, string>): Promise<Map<string, string>> => {
          cancel = undefined;
          const now = await scan();
          for (const [path, version] of now)
            if (version !== before.get(path)) push(before.has(path) ? 'file/change' : 'file/add', path);
          for (const path of before.keys()) if (!now.has(path)) push('file/unlink', path);
          return now;
        };
        const queueComparison = (): void => {
          known = known.then(compare);
        };
        const look = (): void => {
          cancel ??= after(SETTLE, queueComparison);
        };
        watcher.on('all', look).on('raw', look);
        watcher.on('error', (error) => events.logError('Watching files', error));
        return () => {
          cancel?.();
          void watcher.close();
        };
      });
      known = once(watcher as NodeJS.EventEmitter, 'ready', { signal: context.signal })
        .catch(noop)
        .then(scan);
      await known;
      return queue;
    },
  };
}

function anyOf(globs: readonly string[]): (path: string) => boolean {
  const matchers = globs.map((glob) => globMatcher(glob.includes('/') ? glob : `**/${glob}`));
  return (path) => matchers.some((matches) => matches(path.split(sep).join('/')));
}
