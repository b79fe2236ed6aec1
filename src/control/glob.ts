const PARTS: Record<string, string> = { '**/': '(?:.*/)?', '**': '.*', '*': '[^/]*', '?': '[^/]' };

function source(pattern: string): string {
  return pattern.replace(/\*\*\/|\*\*|\{[^{}]*\}|[^\w/]/gu, (part) => {
    if (part.length > 1 && part.startsWith('{')) return `(?:${part.slice(1, -1).split(',').map(source).join('|')})`;
    return PARTS[part] ?? `\\u{${(part.codePointAt(0) ?? 0).toString(16)}}`;
  });
}

/** `*` and `?` match within a segment, `**` across segments, and `{a,b}` either. All else is literal. */
export function globMatcher(pattern: string): (text: string) => boolean {
  const expression = new RegExp(`^${source(pattern)}$`, 'su');
  return (text) => expression.test(text);
}
