import { AREA, AREA_NAME } from './scripts/mutation-areas.mjs';

export default {
  testRunner: 'vitest',
  vitest: { configFile: 'vitest.mutate.config.mjs', related: false },
  mutate: AREA.mutate,
  ignorePatterns: ['bench', 'build', 'coverage', 'docs'],
  thresholds: { high: 90, low: 85, break: 85 },
  reporters: ['progress-append-only', 'clear-text', 'html', 'json'],
  clearTextReporter: { reportMutants: false, reportTests: false },
  htmlReporter: { fileName: `build/mutation/${AREA_NAME}.html` },
  jsonReporter: { fileName: `build/mutation/${AREA_NAME}.json` },
  incrementalFile: `build/mutation/${AREA_NAME}-incremental.json`,
  concurrency: 2,
};
