/** What `tidewell check` can tell of a Nest app from its classes alone. */
export interface NestPlan {
  /** Nest's own hooks, in its order. */
  readonly start: readonly string[];
  readonly stop: readonly string[];
  readonly drained: readonly string[];
  readonly notDrained: readonly string[];
  readonly readiness: readonly string[];
  readonly differences: readonly string[];
}
