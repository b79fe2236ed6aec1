/**
 * Matches one part of a pattern. Takes the positions in `text` where the part may start, and returns where it may end.
 */
type Part = (text: readonly string[], from: Positions) => Positions;

/** One flag for each position in the text, including the end. */
type Positions = boolean[];

const TOKEN: RegExp = /\*\*\/|\*\*|\{[^{}]*\}|[^]/gu;

function one(fits: (character: string) => boolean): Part {
  return (text, from) => [false, ...text.map((character, at) => from[at] === true && fits(character))];
}

function many(fits: (character: string) => boolean): Part {
  return (text, from) => {
    const reached = [...from];
    text.forEach((character, at) => {
      if (reached[at] && fits(character)) reached[at + 1] = true;
    });
    return reached;
  };
}

function inTurn(parts: readonly Part[]): Part {
  return (text, from) => {
    let reached = from;
    for (const part of parts) if (reached.includes(true)) reached = part(text, reached);
    return reached;
  };
}

function either(choices: readonly Part[]): Part {
  return (text, from) => {
    const results = choices.map((choice) => choice(text, from));
    return from.map((_, at) => results.some((reached) => reached[at]));
  };
}

function partOf(token: string): Part {
  if (token === '**/') return either([compile(''), inTurn([partOf('**'), partOf('/')])]);
  if (token === '**') return many(() => true);
  if (token === '*') return many((character) => character !== '/');
  if (token === '?') return one((character) => character !== '/');
  if (token.startsWith('{') && token.endsWith('}')) return either(token.slice(1, -1).split(',').map(compile));
  return one((character) => character === token);
}

function compile(pattern: string): Part {
  return inTurn((pattern.match(TOKEN) ?? []).map(partOf));
}

/**
 * Compiles a glob. `*` and `?` match within a segment, `**` across segments, and `{a,b}` either alternative. Everything
 * else is literal.
 *
 * Glob packages compile to regular expressions, which can backtrack badly on a long topic from an untrusted sender.
 * This matcher tracks all possible matches at once, so it takes O(pattern length × text length).
 */
export function globMatcher(pattern: string): (text: string) => boolean {
  const whole = compile(pattern);
  const literalStart = /^[^*?{]*/.exec(pattern)?.[0] ?? '';
  return (text) => {
    if (!text.startsWith(literalStart)) return false;
    if (literalStart === pattern) return text === pattern;
    const characters = [...text];
    const start = [true, ...characters.map(() => false)];
    return whole(characters, start).at(-1) === true;
  };
}
