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

/** Speaks to a parent process that manages this one: pm2, or a `node:cluster` primary. Returns the way to stop. */
export function followManager(app: ProcessApp): () => void {
  // Either of them has a channel to it.
  if (!process.send) return noop;
  const { worker } = loadCluster();
  const undo = [
    ...(process.env.pm_id === undefined ? [] : followPm2(app)),
    ...(worker ? followPrimary(app, worker) : []),
  ];
  return () => undo.forEach((step) => step());
}
