// Compiles every TypeScript snippet of the docs under `strict`, and checks the links and the list of error codes.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const out = 'build/docs';
const problems = [];
rmSync(out, { recursive: true, force: true });
mkdirSync(out, { recursive: true });

/** As GitHub makes them from the headings. */
function anchorsOf(page) {
  const headings = [...readFileSync(page, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) => title.toLowerCase());
  return headings.map((title) => title.replace(/[^\w -]/g, '').replaceAll(' ', '-'));
}

for (const page of [
  'README.md',
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]) {
  const text = readFileSync(page, 'utf8');
  // The recipes and the tutorials are compiled and run by test:consumers, which installs their packages.
  // The example of CONTRIBUTING.md imports the core, and a unit test runs it.
  const snippets = /recipes|tutorial|CONTRIBUTING/.test(page)
    ? []
    : text.matchAll(/^```(?:ts|typescript)\n([^]*?)^```/gm);
  for (const { 1: code, index } of snippets) {
    writeFileSync(join(out, `${basename(page, '.md')}-line-${text.slice(0, index).split('\n').length}.mts`), code);
  }
  for (const [, path, anchor] of text.matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
    const target = path ? join(dirname(page), path) : page;
    if (!existsSync(target)) problems.push(`${page} links to ${path}, which does not exist.`);
    else if (anchor && !anchorsOf(target).includes(anchor))
      problems.push(`${page} links to ${path}#${anchor}, which is no heading.`);
  }
}
for (const [code] of readFileSync('src/common/errors.ts', 'utf8').matchAll(/TIDEWELL_\w+/g)) {
  if (!readFileSync('docs/errors.md', 'utf8').includes(code)) problems.push(`docs/errors.md does not explain ${code}.`);
}

const config = {
  extends: '../../tsconfig.json',
  compilerOptions: { noEmit: true, rootDir: '.', declaration: false },
  include: ['.'],
};
writeFileSync(join(out, 'tsconfig.json'), JSON.stringify(config));
const { status } = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', out], { stdio: 'inherit' });
for (const problem of problems) console.error(problem);
process.exitCode = status === 0 && problems.length === 0 ? 0 : 1;
