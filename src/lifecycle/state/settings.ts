/** The app's options that concern timing, checked and with their defaults. Durations are in milliseconds. */
export interface Settings {
  readonly startTimeout: number;
  /** The delay may depend on why the app stops. */
  readonly drainDelay: (reason: string) => number;
  readonly drainTimeout: number;
  /** Without a `limit`, that is a share of the drain. */
  readonly streams: { readonly idle: number; readonly limit?: number };
  readonly hookTimeout: number;
  /** Its default depends on the hooks, which are known only once the providers are constructed. */
  readonly shutdownTimeout: () => number;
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
