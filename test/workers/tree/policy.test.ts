import { expect, it } from 'vitest';
import { decide } from '../../../src/workers/tree/policy.js';

it.each([
  // ending, restart, may return, own limit, group's limit, decision
  ['returned', 'on-failure', true, 'room', 'none', 'retire'],
  ['returned', 'on-failure', false, 'room', 'none', 'give-up'],
  ['returned', 'never', true, 'room', 'none', 'retire'],
  ['returned', 'always', true, 'room', 'none', 'restart'],
  ['failed', 'never', true, 'room', 'room', 'give-up'],
  ['failed', 'on-failure', false, 'room', 'none', 'restart'],
  ['failed', 'on-failure', false, 'none', 'room', 'restart'],
  ['failed', 'on-failure', false, 'reached', 'none', 'give-up'],
  ['failed', 'on-failure', false, 'reached', 'room', 'escalate'],
  ['failed', 'always', false, 'room', 'reached', 'escalate'],
  ['abandoned', 'always', false, 'room', 'room', 'give-up'],
] as const)('a run that %s, with %s, %s, %s and %s: %s', (how, restart, mayReturn, ownLimit, groupLimit, decision) => {
  const ending = { failed: how !== 'returned', abandoned: how === 'abandoned' };
  expect(decide(ending, { restart, mayReturn, ownLimit, groupLimit })).toBe(decision);
});
