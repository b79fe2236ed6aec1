import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { usage } from './command.js';

export function isTypeScript(file: string): boolean {
  return /\.([cm]?ts|tsx)$/.test(file);
}

/** Registers tsx, resolved from the file's own project, so that both `require` and `import` can load TypeScript. */
export async function registerTsx(file: string): Promise<void> {
  await import(pathToFileURL(findTsx(file)).href);
}

function findTsx(file: string): string {
  try {
    return createRequire(resolve(file)).resolve('tsx');
  } catch {
    throw usage(
      `${file} is TypeScript, and loading it needs tsx. Run: npm install --save-dev tsx. Or name the compiled file.`,
    );
  }
}
