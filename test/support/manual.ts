import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from './processes.js';

/** The TypeScript examples of a page of the manual, compiled to CommonJS. They may have a top-level `await`. */
export function examplesOf(page: string) {
  const compilerOptions = {
    module: ts.ModuleKind.CommonJS,
    target: ts.ScriptTarget.ES2022,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  const blocks = readFileSync(join(ROOT, 'docs', page), 'utf8').matchAll(/^```ts\n([^]*?)^```/gm);
  return [...blocks].map(([, code]) => ts.transpile(code, compilerOptions));
}
