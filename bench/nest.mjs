// What the NestJS benchmarks share.
import { readFileSync } from 'node:fs';

/** Applies a method decorator, as the compiler would. */
export function decorate(type, key, decorator) {
  decorator(type.prototype, key, Object.getOwnPropertyDescriptor(type.prototype, key));
}

export async function lifecycleModule() {
  const { LifecycleModule } = await import('../dist/adapters/nestjs/index.mjs');
  return LifecycleModule.forRoot();
}

/** The CPU time of the main thread, in milliseconds, by the account of the Linux kernel. */
export function threadTime() {
  // This system call makes the kernel bring its account up to date.
  process.cpuUsage();
  return parseInt(readFileSync('/proc/self/schedstat', 'utf8')) / 1e6;
}
