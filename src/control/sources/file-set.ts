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

/**
 * Maps each path, following symlinks, to a fingerprint that changes when a file is modified or a folder is replaced.
 */
export interface Scan {
  readonly files: Map<string, string>;
  readonly folders: Map<string, string>;
}

/** The set of files that a `files()` source watches. */
export class FileSet {
  /**
   * The paths to watch: each root and its parent folder. A rename or a symlink swap is visible only in the parent,
   * because it does not touch the original file.
   */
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

  /** Whether a change at this path could affect the watched files. */
  concerns(path: string): boolean {
    return this.#roots.some((root) =>
      isInside(root, path) ? !this.#ignores(root, path) : isInside(path, root) || path === sep,
    );
  }

  /** Returns a fingerprint of the folders in {@link tops}, which changes if one of them is replaced. */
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

  /**
   * Names that start with `..` are always ignored: a Kubernetes ConfigMap mount keeps its real files in such folders.
   */
  #ignores(root: string, path: string): boolean {
    return path !== root && (basename(path).startsWith('..') || this.#excluded(relative(root, path)));
  }
}

async function statOf(path: string): Promise<BigIntStats | void> {
  return stat(path, { bigint: true }).catch(noop);
}

/**
 * Includes the birth time, because a new folder may reuse the inode of a deleted one. On file systems without birth
 * times, Node reports the ctime.
 */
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
