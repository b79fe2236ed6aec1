// `packages.ts` for bundlers, not all of which follow a require() in an ES module.
import cluster from 'node:cluster';
import 'reflect-metadata';
// @ts-expect-error This file has no types. The rest of terminus would need a require() of Node's own modules.
import errors from '@godaddy/terminus/lib/terminus-error.js';
import { Cron } from 'croner';
import * as tsyringe from 'tsyringe';
import type * as lazy from './packages.js';

export const loadCluster: typeof lazy.loadCluster = () => cluster;

export const loadCron: typeof lazy.loadCron = () => Cron;

export const loadTsyringe: typeof lazy.loadTsyringe = () => tsyringe;

export const loadTerminusError: typeof lazy.loadTerminusError = () =>
  (errors as { HealthCheckError: ReturnType<typeof lazy.loadTerminusError> }).HealthCheckError;

/** A bundle cannot tell a package's version, as the installed package may differ from the bundled one. */
export const installedVersion: typeof lazy.installedVersion = () => undefined;
