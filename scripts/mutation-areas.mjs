/** What Stryker mutates, and the tests that it runs for each mutant. Those run in its own process. */
const AREAS = {
  engine: {
    mutate: ['src/{lifecycle,workers}/**/*.ts'],
    tests: [
      'test/{lifecycle,workers,holds,host}/**/*.test.ts',
      'test/control/router.test.ts',
      'test/health/probes.test.ts',
    ],
  },
  work: {
    mutate: ['src/lifecycle/work/*.ts'],
    tests: ['test/lifecycle/**/*.test.ts', 'test/holds/*.test.ts'],
  },
  holds: { mutate: ['src/extensions/holds/*.ts'], tests: ['test/holds/*.test.ts'] },
  nestjs: {
    mutate: ['src/adapters/nestjs/graph/*.ts'],
    tests: ['test/adapters/nestjs/{graph,hooks,module,order}.test.ts'],
  },
};

export const AREA_NAME = process.env.AREA ?? 'engine';
if (!Object.hasOwn(AREAS, AREA_NAME)) throw new Error(`Set AREA to one of: ${Object.keys(AREAS).join(', ')}`);
export const AREA = AREAS[AREA_NAME];
