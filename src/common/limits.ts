/** The extensions' waits that no option sets, in milliseconds. The core keeps its few beside the code that uses them. */
export const LIMITS = {
  /** An idle socket stays open in a drain, as its next request may already be on the wire. */
  idleSocket: 500,
  /** The rest of an upload that was answered early is read, so that its client gets to see the reply. */
  unreadUpload: 1000,
  /** A peer that is owed nothing has this long to answer a goodbye. */
  goodbye: 1000,
  /** A broker has this long to confirm that a consumer has stopped, once that consumer's work has ended. */
  brokerAnswer: 1000,
  /** A lease's store has this long to confirm a release. */
  leaseRelease: 1000,
  /** The watchdog waits this long for the main thread to say where it is blocked. */
  watchdogAnswer: 1000,
  /** A drain looks this often at sockets, which tell of no progress by themselves. */
  socketPoll: 100,
  /** A request's scope outlasts the start of the drain, if its client has left in the middle of the reply. */
  departedScope: 1000,
  /** A provider's `reload()` waits for the start hooks, one of which may itself be waiting for the answer. */
  earlyOperation: 1000,
  /** A factory of NestJS, which cannot be told to end, may finish after a signal, so that what it makes is closed. */
  pendingFactory: 3000,
  /** The default `startTimeout` of a Nest app. Mongoose's own retries take five minutes, and a migration may take longer. */
  nestStart: 30 * 60_000,
  /** A Nest app whose grace period is not known ends this long after the signal, whatever is still running. */
  longestNestStop: 10 * 60_000,
  /** A hybrid app's messages wait this long for its `init()` to be called. Some apps never call it. */
  initGap: 1000,
  /** Once the listeners have closed, a request has this long to begin its reply before the queues take jobs again. */
  reopenAfter: 1000,
  /** An init method that fails after this long may have been waiting for a job. */
  waitingInit: 1000,
  /** A hook within Nest's close ends this much before the deadline, so that the report names it. */
  naming: 20,
  /** The probes that an intake relies on run this often. A lease is asked for, or renewed, at least this often. */
  outagePoll: 1000,
  leasePoll: 1000,
  /** A process that has only a held intake left looks this often whether that is still so. */
  heldProcess: 1000,
  /** A probe waits this long for a discovered store's ping, which may wait that long in the queue of a busy pool. */
  storePing: 600,
  queuedPing: 10_000,
  /** Running work is looked at this often, for what has stalled. */
  stallPoll: 2000,
  /** The watchdog looks this often whether the event loop has turned. */
  watchdogBeat: 100,
  /** The real end of a worker that was killed is awaited. */
  killedWorker: 1000,
  /** The same on `terminate()`, when terminate hooks are waiting and the process is about to exit. */
  terminatedWorker: 250,
  /** A forced exit waits this long for the output, after the terminate hooks. */
  forcedOutput: 300,
  /** Output that nobody told us of is awaited after the last hook. */
  outputInFlight: 2000,
  /** The standard streams are given up on once their reader has taken nothing for this long. */
  stalledOutput: 2000,
  /** Telemetry and the log get at least this long before the exit, and at most that. */
  shortestFlush: 100,
  longestFlush: 60_000,
  /** A logger that takes a callback and also returns a promise has this long to call it, once the promise has settled. */
  flushCallback: 1000,
  /** A hot reload may take this long from the end of one app to the `bootstrap` of the next. */
  reloadGap: 2000,
} as const;

/** What a drain gets at least, unless it is set or the grace period is short. */
export const DEFAULT_DRAIN_TIMEOUT: number = 10_000;

/** The part of the drain that what has no end of its own gets, unless `streams.limit` is set. */
export const STREAMS_SHARE: number = 0.5;
