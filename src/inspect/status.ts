import type { NamedWork } from '../common/intakes.js';
import { withoutSecrets } from '../common/secrets.js';
import { shortened } from '../common/text.js';
import type { Core } from '../lifecycle/index.js';
import type { Snapshot, WorkerSnapshot } from './snapshot.js';

/** A hook or a piece of work that is running. `of` is a hook's phase, or the work's intake. */
interface Active {
  readonly name: string;
  readonly of: string;
  readonly ageMs: number;
  readonly waiting: readonly string[];
}

/** The response of `/statusz`. */
export interface Status extends Snapshot {
  readonly active: readonly Active[];
}

/** The most running items to list for each intake, oldest first. */
const MOST_SHOWN: number = 10;
const LONGEST_TEXT: number = 8000;

export function activeOf({ runner, intakes, work }: Core): Active[] {
  const now = performance.now();
  const oldest = (of: string, pieces: readonly NamedWork[]): Active[] =>
    pieces
      .toSorted((one, other) => one.since - other.since)
      .slice(0, MOST_SHOWN)
      .map(({ name, since }) => ({ name, of, ageMs: now - since, waiting: [] }));
  const { all } = intakes;
  const ofIntakes = new Set(all.flatMap((intake) => intake.work.pieces()));
  const tracked = work.tracked.pieces().filter((piece) => !ofIntakes.has(piece));
  return [
    ...runner.innermost.map(({ hook, began, waiting }) => ({
      name: hook.name,
      of: hook.kind,
      ageMs: now - began,
      waiting,
    })),
    ...all.flatMap(({ name, pieces }) => oldest(name, pieces)),
    ...oldest('tracked', tracked),
  ];
}

/**
 * Serialises the `/statusz` response. Error messages and `@OnInspect` results may contain sensitive data, so they are
 * included only with `exposeErrors`.
 */
export function statusBody(snapshot: Status, { exposeErrors = false }: { exposeErrors?: boolean }): string {
  const shown: Status = exposeErrors
    ? snapshot
    : {
        ...snapshot,
        providers: snapshot.providers.map((provider) => ({ ...provider, error: undefined, details: undefined })),
        probes: snapshot.probes.map((probe) => ({ ...probe, error: undefined })),
        workers: snapshot.workers.map(withoutError),
      };
  const mask = (text: string): string =>
    shortened(withoutSecrets(exposeErrors ? text : withoutQueries(text)), LONGEST_TEXT);
  return JSON.stringify(shown, (_, value: unknown) => (typeof value === 'string' ? mask(value) : value));
}

function withoutQueries(text: string): string {
  return text.replace(/\?[\w.%[\]-]+=\S*/g, '');
}

function withoutError(worker: WorkerSnapshot): WorkerSnapshot {
  return { ...worker, lastError: undefined, members: worker.members?.map(withoutError) };
}
