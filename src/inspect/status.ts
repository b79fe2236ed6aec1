import { withoutPasswords } from '../common/text.js';
import type { Snapshot, WorkerSnapshot } from './snapshot.js';

/** The body of `/statusz`. Errors, and what `@OnInspect` gives, may hold anything, so they are shown only if asked for. */
export function statusBody(snapshot: Snapshot, { exposeErrors = false }: { exposeErrors?: boolean }): string {
  const shown: Snapshot = exposeErrors
    ? snapshot
    : {
        ...snapshot,
        providers: snapshot.providers.map((provider) => ({ ...provider, error: undefined, details: undefined })),
        probes: snapshot.probes.map((probe) => ({ ...probe, error: undefined })),
        workers: snapshot.workers.map(withoutError),
      };
  const mask = (text: string): string => withoutPasswords(exposeErrors ? text : withoutQueries(text));
  return JSON.stringify(shown, (_, value: unknown) => (typeof value === 'string' ? mask(value) : value));
}

function withoutQueries(text: string): string {
  return text.replace(/\?[\w.%[\]-]+=\S*/g, '');
}

function withoutError(worker: WorkerSnapshot): WorkerSnapshot {
  return { ...worker, lastError: undefined, members: worker.members?.map(withoutError) };
}
