export type {
  Integration,
  IntegrationApp,
  IntegrationIntakeOptions,
  IntegrationMessage,
  NestProvider,
} from './integration.js';
export { LifecycleModule, type LifecycleModuleAsyncOptions } from './module.js';
export type { LifecycleModuleOptions } from './options.js';
