import { show, TidewellError } from '../errors.js';
import { bare } from './typed.js';

/** Milliseconds, or text such as `'5s'`, `'1.5 min'`, `'1m30s'` or `'PT5S'`. `Infinity` means no limit. */
export type Duration = number | string;

const UNITS: readonly (readonly [names: RegExp, ms: number])[] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
];

const DIGITS: RegExp = /^(\d+(\.\d+)?|\.\d+)$/;
const PART: RegExp = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/gy;

/** An ISO 8601 duration. Only days are accepted before the T, as months and years have no fixed length. */
const ISO: RegExp = /^p([\d.]+d)?(?:t((?:[\d.]+[hms])+))?$/;

export function toMs(value: unknown, place: string): number {
  const ms = typeof value === 'string' ? parse(bare(value).toLowerCase()) : value;
  if (typeof ms === 'number' && ms >= 0) return ms;
  throw new TidewellError(
    'TIDEWELL_BAD_DURATION',
    `${place} is ${show(value)}, which is not a duration. Use milliseconds, text such as '5s' or '1.5 min', or Infinity.`,
  );
}

/** Whether the value is a numeric string with no unit, such as `'30'`. */
export function isBareDigits(value: unknown): boolean {
  return typeof value === 'string' && DIGITS.test(bare(value));
}

/** Returns milliseconds, or NaN if the text is not a duration. */
function parse(text: string): number {
  if (text === 'infinity') return Infinity;
  if (DIGITS.test(text)) return Number(text);
  const spelled = text.replace(ISO, '$1$2');
  const parts = [...spelled.matchAll(PART)];
  if (parts.length === 0 || parts.map(([whole]) => whole).join('') !== spelled) return NaN;
  return parts.reduce((total, [, amount, unit = '']) => total + Number(amount) * msOf(unit), 0);
}

function msOf(unit: string): number {
  return UNITS.find(([names]) => names.test(unit))?.[1] ?? NaN;
}

export function formatMs(ms: number): string {
  return ms < 999.5 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(2))} s`;
}
