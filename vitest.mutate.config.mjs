// The tests that Stryker runs for each mutant: those that run in its own process. The property tests would take
// hours, and a mutant that hangs a test must fail it soon.
import { defineConfig } from 'vitest/config';
import { shared } from './vitest.config.mjs';

export default defineConfig({
  ...shared,
  test: {
    include: [
      'test/{lifecycle,workers,holds,host}/**/*.test.ts',
      'test/control/router.test.ts',
      'test/health/{probes,stalls}.test.ts',
      'test/adapters/nestjs/{hooks,module,order}.test.ts',
    ],
    exclude: ['**/promises.test.ts'],
    isolate: false,
    testTimeout: 5000,
    hookTimeout: 5000,
  },
});
