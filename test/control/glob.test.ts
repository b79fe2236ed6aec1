import fc from 'fast-check';
import { expect, it } from 'vitest';
import { globMatcher } from '../../src/control/glob.js';

/** The syntax, as a regular expression says it. That is only fit for short texts. */
function expressionOf(pattern: string): string {
  const parts = { '**/': '(?:.*/)?', '**': '.*', '*': '[^/]*', '?': '[^/]' };
  return pattern.replace(/\*\*\/|\*\*|\{[^{}]*\}|[^\w/]/gu, (part) =>
    part.length > 1 && part[0] === '{'
      ? `(?:${part.slice(1, -1).split(',').map(expressionOf).join('|')})`
      : (parts[part] ?? `\\u{${part.codePointAt(0)!.toString(16)}}`),
  );
}

it('matches what the syntax says, and nothing else', () => {
  const joined = (parts: string[], maxLength: number) =>
    fc.array(fc.constantFrom(...parts), { maxLength }).map((list) => list.join(''));
  let matches = 0;
  const property = fc.property(
    joined(['a', '/', '*', '**', '**/', '?', '{', '}', ',', '{a,*/}', '😀'], 5),
    joined(['a', '/', '{', '}', ',', '😀', '\n'], 4),
    (pattern, text) => {
      const expected = new RegExp(`^${expressionOf(pattern)}$`, 'su').test(text);
      matches += Number(expected);
      return globMatcher(pattern)(text) === expected;
    },
  );
  fc.assert(property, { seed: 6, numRuns: 20_000 });
  expect(matches).toBeGreaterThan(1000);
});

it.each([
  ['*-*-*-*-*-*-*-*-end', 'a-'],
  ['**/a/**/a/**/a/**/a/**/a/**/end', 'a/'],
])('answers for %s on a topic that backtracking would never finish', (pattern, piece) => {
  expect(['miss', 'end'].map((end) => globMatcher(pattern)(piece.repeat(5000) + end))).toEqual([false, true]);
});
