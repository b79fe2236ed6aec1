export default {
  testRunner: 'vitest',
  vitest: { configFile: 'vitest.mutate.config.mjs', related: false },
  mutate: ['src/{lifecycle,workers,holds}/**/*.ts', 'src/host/intakes.ts', 'src/adapters/nestjs/graph/*.ts'],
  ignorePatterns: ['bench', 'build', 'coverage', 'docs'],
  thresholds: { high: 90, low: 85, break: 85 },
  reporters: ['progress-append-only', 'clear-text', 'html', 'json'],
  clearTextReporter: { reportMutants: false, reportTests: false },
  htmlReporter: { fileName: 'build/mutation.html' },
  jsonReporter: { fileName: 'build/mutation.json' },
  incrementalFile: 'build/mutation-incremental.json',
  concurrency: 2,
};
