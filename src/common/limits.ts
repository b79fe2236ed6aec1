/** The extensions' fixed waits, in milliseconds. No option sets them. The core defines its own beside the code that uses them. */
export const LIMITS = {
  /** How long an idle socket stays open in a drain, as its next request may already be on the wire. */
  idleSocket: 500,
  /** How long the rest of an upload is read after an early reply, so that the client gets to see the reply. */
  unreadUpload: 1000,
  /** How long a peer has to finish closing its connection, once there is nothing left to send to it. */
  goodbye: 1000,
  /** A broker has this long to confirm that a consumer has stopped, once that consumer's work has ended. */
  brokerAnswer: 1000,
  /** A lease's store has this long to confirm a release. */
  leaseRelease: 1000,
  /** How long the watchdog waits for the blocked main thread to return its stack trace. */
  watchdogAnswer: 1000,
  /** How often a drain polls sockets, which emit no event for their progress. */
  socketPoll: 100,
  /** How long a request's scope stays open once the drain has begun, if the client left in the middle of the reply. */
  departedScope: 1000,
  /** How long a `reload()` during the start waits for the running hooks, one of which may itself be awaiting that call. */
  earlyOperation: 1000,
  /** How long a NestJS factory, which cannot be aborted, has to finish after a signal, so that its product can be closed. */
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
  /** A hook inside Nest's `close()` times out this long before the stop's deadline, so that the report names that hook. */
  naming: 20,
  /**
   * How often the probes behind `pauseWhileDown` run. `leasePoll` is the usual longest gap between calls to acquire or
   * renew a lease.
   */
  outagePoll: 1000,
  leasePoll: 1000,
  /** How often a process that only a held intake keeps alive checks whether the intake is still held. */
  heldProcess: 1000,
  /** How long a probe waits for a discovered store's ping, and how long the ping may queue in a busy pool before it fails. */
  storePing: 600,
  queuedPing: 10_000,
  /** How long a ping that does not queue behind the app's own queries may take before its store counts as down. */
  pingApart: 2000,
  /** A store is not pinged for this long after it has answered one of the app's own calls. */
  appAnswer: 1000,
  /** How often running work is checked for stalls. */
  stallPoll: 2000,
  /** How often the watchdog checks that the event loop has turned. */
  watchdogBeat: 100,
  /** How long to wait for a killed worker to exit. */
  killedWorker: 1000,
  /** Replaces `killedWorker` on `terminate()`, when terminate hooks are waiting and the process is about to exit. */
  terminatedWorker: 250,
  /** A forced exit waits this long for the output, after the terminate hooks. */
  forcedOutput: 300,
  /** The longest gap between two outgoing calls that still counts as one chain of calls. */
  betweenCalls: 20,
  /**
   * How long to wait for a new connection that has not sent or received anything yet. With SMTP, the server speaks
   * first.
   */
  silentConnection: 2000,
  /** How long the exit waits, after the last hook, for untracked I/O such as an outgoing request or a file write. */
  outputInFlight: 2000,
  /** The exit stops waiting for stdout and stderr once their reader has read nothing for this long. */
  stalledOutput: 2000,
  /** The least and the most time that telemetry and the log get to flush before the exit. */
  shortestFlush: 100,
  longestFlush: 60_000,
  /** If a logger's `flush` takes a callback and also returns a promise, how long to wait for the callback after the promise. */
  flushCallback: 1000,
  /** A hot reload may take this long from the end of one app to the `bootstrap` of the next. */
  reloadGap: 2000,
} as const;

/** The shortest time limit of a drain, unless `drainTimeout` is set or the grace period is short. */
export const DEFAULT_DRAIN_TIMEOUT: number = 10_000;

/** The share of the drain's time that open-ended work, such as a stream, gets unless `streams.limit` is set. */
export const STREAMS_SHARE: number = 0.5;

/** The longest wait for outgoing calls that nobody awaits, unless `settleTimeout` is set. */
export const DEFAULT_SETTLE_TIMEOUT: number = 5000;
