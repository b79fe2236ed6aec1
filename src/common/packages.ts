// These load on first use, which most apps never come to. The build for bundlers has `packages.static.ts` instead.
/* eslint-disable @typescript-eslint/no-require-imports -- Their callers cannot wait for an import(). */
import type { Cluster } from 'node:cluster';
import type * as terminus from '@godaddy/terminus';
import type * as croner from 'croner';
import type * as tsyringe from 'tsyringe';

export function loadCluster(): Cluster {
  return require('node:cluster') as Cluster;
}

export function loadCron(): typeof croner.Cron {
  return (require('croner') as typeof croner).Cron;
}

export function loadTsyringe(): typeof tsyringe {
  return require('tsyringe') as typeof tsyringe;
}

export function loadTerminusError(): typeof terminus.HealthCheckError {
  return (require('@godaddy/terminus/lib/terminus-error.js') as typeof terminus).HealthCheckError;
}
