import type { Observable } from 'rxjs';

const DOWN: readonly unknown[] = ['disconnected', 'reconnecting', 'closed', 'crashed', 'stopped'];

/** Returns a probe of the transport's broker connection, or `undefined` before NestJS 11, which added `status`. */
export function probeOf(transport: object): (() => boolean) | undefined {
  const { status } = transport as { status?: Observable<string> };
  let last: string | undefined;
  status?.subscribe((next) => (last = next));
  return status && (() => !DOWN.includes(last));
}
