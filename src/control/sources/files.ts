import { resolve } from 'node:path';
import type { watch } from 'chokidar';
import { TidewellError } from '../../common/errors.js';
import { arrayOf, flag, location, readOptions, text } from '../../common/options/checks.js';
import { checkVersion } from '../../common/versions.js';
import { queueOf, type Source } from '../source.js';
import { FileSet } from './file-set.js';
import { FileWatch } from './file-watch.js';

/** The options of {@link files}. */
export interface FilesOptions {
  /** Whether to watch subfolders. Default: true. */
  recursive?: boolean | undefined;
  /** Globs for the files to watch, relative to the folder. A glob without `/` matches a name at any depth. */
  include?: readonly string[] | undefined;
  /** Globs for the files and folders to ignore. */
  ignore?: readonly string[] | undefined;
}

/**
 * Emits `file/add`, `file/change` and `file/unlink`, with the absolute path as the payload. Needs the chokidar package.
 *
 * @example files('config', { include: ['*.json'] })
 */
export function files(paths: string | readonly string[], options?: FilesOptions): Source {
  const roots = arrayOf(location)(
    typeof paths === 'string' ? [paths] : paths,
    'The list of paths given to files()',
  ).map((path) => resolve(path));
  const schema = { recursive: flag, include: arrayOf(text), ignore: arrayOf(text) };
  const { recursive = true, include = ['**'], ignore = [] } = readOptions(options, schema, 'files()');
  const set = new FileSet(roots, { recursive, include, ignore });

  return {
    name: 'files',
    async open(context) {
      const watch = await loadWatch();
      const { events } = context.lifecycle.host;
      const onError = (error: unknown): void => events.logError('Watching files', error);
      let opening: Promise<void> | undefined;
      const queue = queueOf(context, (push) => {
        const files = new FileWatch({ set, watch, push, onError });
        opening = files.open();
        return () => files.close();
      });
      await opening;
      return queue;
    },
  };
}

async function loadWatch(): Promise<typeof watch> {
  checkVersion('files()', 'chokidar');
  // Bundlers allow a missing package only if the import is inside a `try`.
  try {
    return (await import('chokidar')).watch;
  } catch (cause) {
    throw new TidewellError('TIDEWELL_USAGE', 'files() needs the chokidar package. Run: npm install chokidar', {
      cause,
    });
  }
}
