import { withoutPasswords } from '../common/text.js';
import type { Snapshot, WorkerSnapshot } from './snapshot.js';

/** The body of `/statusz`. Errors, and what `@OnInspect` gives, may hold anything, so they are shown only if asked for. */
export function statusBody(snapshot: Snapshot, { exposeErrors = false }: { exposeErrors?: boolean }): string {
  const shown: Snapshot = exposeErrors
    ? snapshot
    : {
        ...snapshot,
        providers: snapshot.providers.map((provider) => ({ ...provider, error: undefined, details: undefined })),
        workers: snapshot.workers.map(withoutError),
      };
  return JSON.stringify(shown, (_, value: unknown) => (typeof value === 'string' ? withoutPasswords(value) : value));
}

function withoutError(worker: WorkerSnapshot): WorkerSnapshot {
  return { ...worker, lastError: undefined, members: worker.members?.map(withoutError) };
}
