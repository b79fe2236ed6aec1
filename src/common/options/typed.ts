/**
 * Strips the spaces, carriage return, byte-order mark and quotes that an environment file may leave around a string.
 */
export function bare<T>(value: T): T | string {
  if (typeof value !== 'string') return value;
  const trimmed = value.trim();
  return /^(["'`])(.*)\1$/s.exec(trimmed)?.[2]?.trim() ?? trimmed;
}

/** Empty text means that a setting is unset. */
export function isBlank(value: unknown): boolean {
  return bare(value) === '';
}
