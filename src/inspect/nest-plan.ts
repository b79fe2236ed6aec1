/** The plan that `tidewell check` derives from a Nest app's classes, without constructing them. */
export interface NestPlan {
  /** Nest's own lifecycle hooks, in the order in which Nest calls them. */
  readonly start: readonly string[];
  readonly stop: readonly string[];
  readonly drained: readonly string[];
  readonly notDrained: readonly string[];
  readonly readiness: readonly string[];
  readonly differences: readonly string[];
}
