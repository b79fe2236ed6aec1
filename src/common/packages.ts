// These packages load on first use, as most apps never need them. The build for bundlers uses `packages.static.ts`
// instead.
/* eslint-disable @typescript-eslint/no-require-imports -- Their callers cannot wait for an import(). */
import type { Cluster } from 'node:cluster';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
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

/**
 * Returns a package's installed version, if known. It reads the file directly, as many packages do not export
 * package.json.
 */
export function installedVersion(name: string): string | undefined {
  for (const folder of createRequire(__filename).resolve.paths(name) ?? []) {
    try {
      return (JSON.parse(readFileSync(join(folder, name, 'package.json'), 'utf8')) as { version: string }).version;
    } catch {
      continue;
    }
  }
  return undefined;
}
