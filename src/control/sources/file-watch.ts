import { resolve } from 'node:path';
import type { FSWatcher, watch } from 'chokidar';
import { noop } from '../../common/async/promises.js';
import { after, unrefTimer } from '../../common/async/timers.js';
import { settlesBefore } from '../../common/async/waits.js';
import type { FileSet, Scan } from './file-set.js';

/** The delay between a watcher event and the rescan. It is long enough for an editor to finish saving by rename. */
const SETTLE: number = 50;

/** How often to poll for a replaced ancestor folder, such as a `current` symlink. File watchers do not report that. */
const SWAP_CHECK: number = 1000;

interface Needs {
  readonly set: FileSet;
  readonly watch: typeof watch;
  readonly push: (topic: string, path: string) => void;
  readonly onError: (error: unknown) => void;
}

/** Rescans the files after any watcher event, and emits the differences from the previous scan. */
export class FileWatch {
  readonly #needs: Needs;
  readonly #closed: AbortController = new AbortController();
  #watcher: FSWatcher | undefined;
  /** The result of `topFolders()` when the current watcher was created. */
  #watched: string | undefined;
  #known: Scan = { files: new Map(), folders: new Map() };
  /** A promise chain that keeps scans from overlapping. */
  #steps: Promise<void> = Promise.resolve();
  #cancelScan: (() => void) | undefined;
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
    this.#cancelScan?.();
    this.#cancelSwapCheck();
    void this.#watcher?.close();
  }

  async #watchAfresh(): Promise<void> {
    const { set, watch, onError } = this.#needs;
    // chokidar shares one OS watcher for each path, so the old watcher must be closed first.
    await this.#watcher?.close();
    this.#watched = await set.topFolders();
    if (this.#closed.signal.aborted) return;
    const watcher = watch([...set.tops], {
      ignoreInitial: true,
      depth: set.recursive ? undefined : 1,
      ignored: (path) => !set.concerns(resolve(path)),
    });
    this.#watcher = watcher;
    watcher.on('all', this.#scheduleScan).on('raw', this.#scheduleScan).on('error', onError);
    const ready = new Promise<void>((isReady) => watcher.once('ready', isReady));
    await settlesBefore(ready, this.#closed.signal);
  }

  #planSwapCheck(): void {
    if (this.#closed.signal.aborted) return;
    const check = async (): Promise<void> => {
      if (await this.#topsWereSwapped()) this.#scheduleScan();
      this.#planSwapCheck();
    };
    this.#cancelSwapCheck = unrefTimer(SWAP_CHECK, () => void check());
  }

  async #topsWereSwapped(): Promise<boolean> {
    return (await this.#needs.set.topFolders()) !== this.#watched;
  }

  readonly #scheduleScan = (): void => {
    if (this.#closed.signal.aborted) return;
    this.#cancelScan ??= after(SETTLE, () => {
      this.#steps = this.#steps.then(() => this.#compare()).catch(this.#needs.onError);
    });
  };

  async #compare(): Promise<void> {
    const { set, push } = this.#needs;
    const before = this.#known;
    this.#cancelScan = undefined;
    let now = await set.scan();
    // A watcher follows a folder that is moved away, so a replaced folder needs a new watcher.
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
