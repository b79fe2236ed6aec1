import type { BigIntStats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { basename, dirname, join, relative, sep } from 'node:path';
import { noop } from '../../common/async/promises.js';
import { globMatcher } from '../glob.js';

interface Choice {
  readonly recursive: boolean;
  readonly include: readonly string[];
  readonly ignore: readonly string[];
}

/** What is at each path now, through any symlinks, as text that differs once it has been changed or replaced. */
export interface Scan {
  readonly files: Map<string, string>;
  readonly folders: Map<string, string>;
}

/** The files that `files()` was asked for. */
export class FileSet {
  /** Each root, and its parent. A rename or a symlink swap there never touches the file that was watched. */
  readonly tops: readonly string[];
  readonly recursive: boolean;
  readonly #roots: readonly string[];
  readonly #included: (path: string) => boolean;
  readonly #excluded: (path: string) => boolean;

  constructor(roots: readonly string[], { recursive, include, ignore }: Choice) {
    this.tops = [...roots.map((root) => dirname(root)), ...roots];
    this.recursive = recursive;
    this.#roots = roots;
    this.#included = anyOf(include);
    this.#excluded = anyOf(ignore);
  }

  /** Whether a change at this path may matter. */
  concerns(path: string): boolean {
    return this.#roots.some((root) =>
      isInside(root, path) ? !this.#ignores(root, path) : isInside(path, root) || path === sep,
    );
  }

  /** Which folders are at the tops now. */
  async topFolders(): Promise<string> {
    const found = await Promise.all(this.tops.map(statOf));
    return found.map((info) => (info?.isDirectory() ? identityOf(info) : '')).join(' ');
  }

  async scan(): Promise<Scan> {
    const found: Scan = { files: new Map(), folders: new Map() };
    const visit = async (root: string, path: string, above: readonly bigint[]): Promise<void> => {
      const info = this.#ignores(root, path) ? undefined : await statOf(path);
      if (info?.isFile() && (path === root || this.#included(relative(root, path)))) {
        found.files.set(path, [info.ino, info.size, info.mtimeNs].join());
      } else if (info?.isDirectory() && (this.recursive || path === root) && !above.includes(info.ino)) {
        found.folders.set(path, identityOf(info));
        for (const name of await readdir(path).catch(() => []))
          await visit(root, join(path, name), [...above, info.ino]);
      }
    };
    for (const root of this.#roots) await visit(root, root, []);
    return found;
  }

  /** A ConfigMap keeps its real files in folders whose names begin with two dots. */
  #ignores(root: string, path: string): boolean {
    return path !== root && (basename(path).startsWith('..') || this.#excluded(relative(root, path)));
  }
}

async function statOf(path: string): Promise<BigIntStats | void> {
  return stat(path, { bigint: true }).catch(noop);
}

/** A new folder may be given the number of one that was just removed. Where there is no birth time, Node gives the ctime. */
function identityOf({ dev, ino, birthtimeNs }: BigIntStats): string {
  return [dev, ino, birthtimeNs].join();
}

function isInside(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder + sep);
}

function anyOf(globs: readonly string[]): (path: string) => boolean {
  const matchers = globs.map((glob) => globMatcher(glob.includes('/') ? glob : `**/${glob}`));
  return (path) => matchers.some((matches) => matches(path.split(sep).join('/')));
}
