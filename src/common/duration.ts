import { show, TidewellError } from './errors.js';

/** Milliseconds, or text with `ms`, `s`, `m`, `min` or `h`, such as `'1.5 min'`. `Infinity` means no limit. */
export type Duration = number | string;

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000 };

export function toMs(value: unknown, place: string): number {
  if (typeof value === 'number' && value >= 0) return value;
  if (typeof value === 'string') {
    if (value.trim() === 'Infinity') return Infinity;
    const [, amount, unit = 'ms'] = /^(\d+(?:\.\d+)?|\.\d+)\s*(ms|s|min|m|h)?$/.exec(value.trim()) ?? [];
    if (amount) return Number(amount) * (UNITS[unit] ?? 1);
  }
  throw new TidewellError(
    'TIDEWELL_BAD_DURATION',
    `${place} is ${show(value)}, which is not a duration. Use milliseconds, text such as '5s' or '1.5 min', or Infinity.`,
  );
}

export function formatMs(ms: number): string {
  return ms < 999.5 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(2))} s`;
}
