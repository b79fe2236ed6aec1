/** Given the positions in `text` that a match can have reached, gives those that it can reach with one more part. */
type Part = (text: readonly string[], from: Positions) => Positions;

/** Has an entry for each position, the end included. */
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
 * `*` and `?` match within a segment, `**` across segments, and `{a,b}` either. All else is literal.
 *
 * A topic may come from outside, and a regular expression, which is what glob packages make, backtracks on a long one.
 * This follows every way of matching at once, so it takes the pattern's length times the text's.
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
