import { resolve } from 'node:path';
import type { FSWatcher, watch } from 'chokidar';
import { noop } from '../../common/async/promises.js';
import { after, unrefTimer } from '../../common/async/timers.js';
import { settlesBefore } from '../../common/async/waits.js';
import type { FileSet, Scan } from './file-set.js';

/** Long enough for an editor to finish saving by rename. */
const SETTLE: number = 50;

/** How often to look for a swap further up, such as of a `current` symlink, of which no watcher hears. */
const SWAP_CHECK: number = 1000;

interface Needs {
  readonly set: FileSet;
  readonly watch: typeof watch;
  readonly push: (topic: string, path: string) => void;
  readonly onError: (error: unknown) => void;
}

/** Compares the files with what they were, whenever a watcher hears anything. */
export class FileWatch {
  readonly #needs: Needs;
  readonly #closed: AbortController = new AbortController();
  #watcher: FSWatcher | undefined;
  /** The folders that were at the tops when the watcher began. */
  #watched: string | undefined;
  #known: Scan = { files: new Map(), folders: new Map() };
  /** One step runs at a time. */
  #steps: Promise<void> = Promise.resolve();
  #cancelLook: (() => void) | undefined;
  #cancelSwapCheck: () => void = noop;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  open(): Promise<void> {
    this.#steps = this.#watchAfresh().then(async () => {
      this.#known = await this.#needs.set.scan();
      this.#planSwapCheck();
    });
    return this.#steps;
  }

  close(): void {
    this.#closed.abort();
    this.#cancelLook?.();
    this.#cancelSwapCheck();
    void this.#watcher?.close();
  }

  async #watchAfresh(): Promise<void> {
    const { set, watch, onError } = this.#needs;
    // chokidar shares one watcher for each path, so the old one has to go first.
    await this.#watcher?.close();
    this.#watched = await set.topFolders();
    if (this.#closed.signal.aborted) return;
    const watcher = watch([...set.tops], {
      ignoreInitial: true,
      depth: set.recursive ? undefined : 1,
      ignored: (path) => !set.concerns(resolve(path)),
    });
    this.#watcher = watcher;
    watcher.on('all', this.#look).on('raw', this.#look).on('error', onError);
    const ready = new Promise<void>((isReady) => watcher.once('ready', isReady));
    await settlesBefore(ready, this.#closed.signal);
  }

  #planSwapCheck(): void {
    if (this.#closed.signal.aborted) return;
    const check = async (): Promise<void> => {
      if (await this.#topsWereSwapped()) this.#look();
      this.#planSwapCheck();
    };
    this.#cancelSwapCheck = unrefTimer(SWAP_CHECK, () => void check());
  }

  async #topsWereSwapped(): Promise<boolean> {
    return (await this.#needs.set.topFolders()) !== this.#watched;
  }

  readonly #look = (): void => {
    if (this.#closed.signal.aborted) return;
    this.#cancelLook ??= after(SETTLE, () => {
      this.#steps = this.#steps.then(() => this.#compare()).catch(this.#needs.onError);
    });
  };

  async #compare(): Promise<void> {
    const { set, push } = this.#needs;
    const before = this.#known;
    this.#cancelLook = undefined;
    let now = await set.scan();
    // A watcher stays with a folder that is moved away.
    const isReplaced = ([path, folder]: [string, string]): boolean => (before.folders.get(path) ?? folder) !== folder;
    if ([...now.folders].some(isReplaced) || (await this.#topsWereSwapped())) {
      await this.#watchAfresh();
      now = await set.scan();
    }
    this.#known = now;
    for (const [path, version] of now.files) {
      if (version !== before.files.get(path)) push(before.files.has(path) ? 'file/change' : 'file/add', path);
    }
    for (const path of before.files.keys()) if (!now.files.has(path)) push('file/unlink', path);
  }
}
