import type { Observable } from 'rxjs';

const DOWN: readonly unknown[] = ['disconnected', 'reconnecting', 'closed', 'crashed', 'stopped'];

/** Gives the probe of a transport's connection to its broker. Nest tells of that from version 11 on. */
export function probeOf(transport: object): (() => boolean) | undefined {
  const { status } = transport as { status?: Observable<string> };
  let last: string | undefined;
  status?.subscribe((next) => (last = next));
  return status && (() => !DOWN.includes(last));
}
