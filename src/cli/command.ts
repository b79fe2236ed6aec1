import type { ParseArgsConfig } from 'node:util';
import { TidewellError } from '../common/errors.js';

export type Flags = Readonly<Record<string, string | boolean | (string | boolean)[] | undefined>>;

export interface Result {
  readonly exitCode: number;
  readonly text: string;
  /** Printed instead of `text` when `--json` is given. */
  readonly json: unknown;
}

export interface Command {
  readonly summary: string;
  readonly help: string;
  readonly flags: NonNullable<ParseArgsConfig['options']>;
  /** `print` writes to stdout before the result. */
  run(positionals: readonly string[], flags: Flags, print: (text: string) => unknown): Promise<Result>;
}

export function usage(message: string): TidewellError {
  return new TidewellError('TIDEWELL_USAGE', message);
}
