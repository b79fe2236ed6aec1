import 'reflect-metadata';
import { TidewellError, type Problems } from '../../common/errors.js';
import { nameOf } from '../../common/tokens.js';
import type { ParameterMarks } from '../../decorators/injection.js';
import { INJECTION_TOKENS, readInjection, type Transform } from '../tsyringe/internals.js';

export interface ForeignMarks {
  parameters?: (ParameterMarks & { transform?: Transform })[];
  scope?: 'transient';
}

/** Values of NestJS's `Scope` enum. */
const NEST_TRANSIENT: number = 1;
const NEST_REQUEST: number = 2;

/** Reads the metadata that tsyringe's and NestJS's decorators put on a class, without loading NestJS. */
export function foreignMarks(type: object, problems: Problems): ForeignMarks | undefined {
  const keys = Reflect.getOwnMetadataKeys(type) as string[];
  let marks: ForeignMarks | undefined;
  const add = (index: number, given: ParameterMarks & { transform?: Transform }): void => {
    marks ??= {};
    marks.parameters ??= [];
    const { parameters } = marks;
    parameters[index] = { ...parameters[index], ...given };
  };
  const refuse = (what: string, fix: string): void => {
    const message = `${nameOf(type)} ${what}, which only NestJS's container has. ${fix}, or use tidewell/nestjs.`;
    problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
  };
  const read = (key: string): unknown => Reflect.getOwnMetadata(key, type);

  for (const key of keys) {
    if (key === INJECTION_TOKENS) {
      for (const [index, given] of Object.entries(read(key) as object)) add(Number(index), readInjection(given));
    } else if (key === 'self:paramtypes') {
      for (const { index, param } of read(key) as { index: number; param: unknown }[]) add(index, { token: param });
    } else if (key === 'optional:paramtypes') {
      for (const index of read(key) as number[]) add(index, { optional: true });
    } else if (key === 'self:properties_metadata') {
      refuse('uses property injection', 'Inject through the constructor');
    } else if (key === 'scope:options') {
      const scope = (read(key) as { scope?: number } | undefined)?.scope;
      marks = { ...marks, scope: scope === NEST_TRANSIENT ? 'transient' : undefined };
      if (scope === NEST_REQUEST)
        refuse("has Nest's request scope", "Mark it with Tidewell's @Injectable({ scope: 'request' }) instead");
    }
  }
  return marks;
}
