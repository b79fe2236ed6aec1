/** The app's options that concern timing, checked and with their defaults. Durations are in milliseconds. */
export interface Settings {
  readonly startTimeout: number;
  /** What that grows to, if it is not set, by the hooks that are known so far. */
  readonly longestStart: () => number;
  /** The delay may depend on why the app stops. */
  readonly drainDelay: (reason: string) => number;
  /** Its default depends on the time that is `left` of the stop. */
  readonly drainTimeout: (reason: string | undefined, left: number) => number;
  /** How long work goes on counting once its client has left. */
  readonly writeOffAfter: number;
  /** Without a `limit`, that is a share of the drain. */
  readonly streams: { readonly idle: number; readonly limit?: number };
  readonly hookTimeout: number;
  /** For a worker that sets no `timeout`. */
  readonly workerTimeout: number;
  /** Its default depends on the hooks, which are known only once the providers are constructed. */
  readonly shutdownTimeout: (reason?: string) => number;
  /** How long an idle socket stays open in a drain. */
  readonly idleSocket: number;
  /** For a server that still has Node's. */
  readonly keepAliveTimeout?: number;
  readonly slowHookAfter: number;
  readonly concurrency: number;
  readonly ignoreError?: (error: unknown) => unknown;
}

/** Whether the app has said that this error is to be expected on the way down. */
export function isIgnored({ ignoreError }: Settings, error: unknown): boolean {
  try {
    return !!ignoreError?.(error);
  } catch {
    return false;
  }
}
