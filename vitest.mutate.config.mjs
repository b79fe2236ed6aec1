// For Stryker. The longer property tests would take hours, and a mutant that hangs a test must fail it soon.
import { defineConfig } from 'vitest/config';
import { AREA } from './scripts/mutation-areas.mjs';
import { shared } from './vitest.config.mjs';

export default defineConfig({
  ...shared,
  test: {
    include: AREA.tests,
    env: { RUNS: '8' },
    exclude: ['**/promises.test.ts'],
    isolate: false,
    testTimeout: 5000,
    hookTimeout: 5000,
  },
});
