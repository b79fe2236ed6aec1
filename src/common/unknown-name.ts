import { TidewellError } from './errors.js';
import { listOf } from './text.js';

export function unknownName(what: string, name: string, known: Iterable<string>): TidewellError {
  const message = `There is no ${what} named ${name}. There are: ${listOf(known) || 'none'}.`;
  return new TidewellError('TIDEWELL_UNKNOWN_NAME', message);
}
