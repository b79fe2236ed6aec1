// The tests that Stryker runs for each mutant: those on fake time, in its own process. The property tests would take
// hours, and a mutant that hangs a test must fail it soon.
import { defineConfig } from 'vitest/config';
import { shared } from './vitest.config.mjs';

export default defineConfig({
  ...shared,
  test: {
    include: [
      'test/{lifecycle,workers,host}/**/*.test.ts',
      'test/control/router.test.ts',
      'test/health/probes.test.ts',
    ],
    exclude: ['**/promises.test.ts'],
    testTimeout: 3000,
    hookTimeout: 3000,
  },
});
