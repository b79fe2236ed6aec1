import { LEASES } from 'tidewell/leases';
import { describe, expect, it } from 'vitest';
import { appOf, elapse, errorOf, node, started } from '../support/index.js';
import { log, note, pass, provider, useStory } from '../support/story.js';
import { consumer, holdsOf, warnings } from './support.js';

useStory();

describe('digits with no unit get a warning', () => {
  it.each([
    ['exitAfter', [], { watchdog: { exitAfter: '600' } }],
    ['exitAfter', [], { watchdog: { exitAfter: 600 } }],
    ['idle', [], { streams: { idle: '30' } }],
    ['settleTimeout', [], { settleTimeout: '5' }],
    ['stalledAfter', [consumer('a')], { intakes: { rules: { '*': { stalledAfter: '600' } } } }],
    ['stalledAfter', [consumer('a', [], { stalledAfter: '60' })], {}],
    ['timeout', [node('db', [], { onShutdown: { run() {}, timeout: '30' } })], {}],
    ['The interval', [provider('Outbox', [], { Every: [() => 0, '60'] })], {}],
  ])('in %s', async (name, providers, options) => {
    expect(warnings(await started(providers, options))).toContainEqual(
      expect.stringMatching(`^${name} .*For seconds, write '\\d+s'$`),
    );
  });
});

it('reads an empty variable that was split into a list as it reads empty text', async () => {
  const app = await started([consumer('a')], { intakes: { only: ''.split(',') } });
  expect(holdsOf(app)).toEqual({ a: '' });
});

it.each(['reports\n', 'reports\r', '"reports"'])('reads the lease %j as reports', async (lease) => {
  const useValue = { ttl: 3000, acquire: async (name: string) => void note(name), renew() {}, release() {} };
  await elapse(appOf([consumer('a', [], { lease }), { provide: LEASES, useValue }]).start());
  await pass(0);
  expect(log).toEqual(['reports@0']);
});

it('refuses a lease whose name is only a line end', () => {
  expect(errorOf(() => appOf([], { intakes: { rules: { '*': { lease: '\n' } } } })).code).toBe('TIDEWELL_BAD_OPTION');
});

it.each([
  ['a*', 'a', true],
  ['*b*b', 'abab', true],
  ['ab*ba', 'aba', false],
  ['a*b*c', 'acb', false],
  ['a.c', 'abc', false],
])('matches the pattern %s against %s: %s', async (pattern, name, isMatch) => {
  const app = await started([consumer(name)], { intakes: { rules: { [pattern]: {} } } });
  expect(warnings(app).length === 0).toBe(isMatch);
});
