import { noop } from '../../common/async/promises.js';
import { loadCluster } from '../../common/packages.js';
import { signalExitCode } from '../../lifecycle/index.js';
import { CLUSTER_DISCONNECT, followPrimary } from './cluster.js';
import { followPm2, PM2_SHUTDOWN } from './pm2.js';
import type { ProcessApp } from './process-app.js';

/** Whether a stop with this reason was asked for by a signal or a process manager. */
export function isFromOutside(reason: string | undefined): boolean {
  return signalExitCode(reason) !== undefined || reason === PM2_SHUTDOWN || reason === CLUSTER_DISCONNECT;
}

/** Connects the app to a parent process that manages it: pm2, or a `node:cluster` primary. Returns a function that undoes this. */
export function followManager(app: ProcessApp): () => void {
  // Both managers open an IPC channel to this process.
  if (!process.send) return noop;
  const { worker } = loadCluster();
  const undo = [
    ...(process.env.pm_id === undefined ? [] : followPm2(app)),
    ...(worker ? followPrimary(app, worker) : []),
  ];
  return () => undo.forEach((step) => step());
}
