import { rm, writeFile } from 'node:fs/promises';
import type { Core, Extension } from '../../../src/lifecycle/index.js';

/** Keeps a file at `path` for as long as the app takes work. */
export function readyFile({ work, events }: Core, path: string): Extension {
  const remove = (): Promise<void> => rm(path).catch((error: unknown) => events.logError(path, error));
  let written: Promise<void> | undefined;
  return {
    name: 'ready file',
    // The start awaits this, and fails if it rejects.
    open: () => (written = writeFile(path, '')),
    // This step cannot wait, so the removal becomes work that the drain waits for.
    stopBegins: () => void work.trackForApp(`removing ${path}`, async () => written?.then(remove)),
  };
}
