// Fails if an export has no comment, or docs/reference/ no longer matches the source. With --write, it updates the pages.
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { Application, Converter } from 'typedoc';
import { ENTRY_POINTS } from './entry-points.mjs';

const PAGES = 'docs/reference';
const out = process.argv.includes('--write') ? PAGES : 'build/reference';

const typedoc = await Application.bootstrapWithPlugins({
  name: 'API reference',
  entryPoints: ENTRY_POINTS.map(({ source }) => source),
  plugin: ['typedoc-plugin-markdown'],
  out,
  readme: 'none',
  router: 'module',
  flattenOutputFiles: true,
  hidePageHeader: true,
  hideBreadcrumbs: true,
  useCodeBlocks: true,
  // A property and a type of one name get numbered anchors, which a heading alone would not have.
  useHTMLAnchors: true,
  parametersFormat: 'table',
  propertiesFormat: 'table',
  typeDeclarationFormat: 'table',
  tableColumnSettings: { hideInherited: true, hideModifiers: true, hideOverrides: true },
  groupOrder: ['Functions', 'Variables', 'Classes', 'Interfaces', '*'],
  disableSources: true,
  excludeInternal: true,
  excludeExternals: true,
  // tsc has a step of its own.
  skipErrorChecking: true,
  validation: { notDocumented: true, notExported: false, invalidLink: true },
  requiredToBeDocumented: ['Class', 'Interface', 'TypeAlias', 'Function', 'Variable', 'Accessor'],
  logLevel: 'Warn',
});

// A page is named as users import it, not as its file is.
typedoc.converter.on(Converter.EVENT_RESOLVE_BEGIN, (context) => {
  for (const page of context.project.children) {
    const file = context.getSymbolFromReflection(page).valueDeclaration.fileName;
    page.name = ENTRY_POINTS.find(({ source }) => resolve(source) === resolve(file)).name;
  }
});

const project = await typedoc.convert();
typedoc.validate(project);
await typedoc.generateOutputs(project);

const isCurrent = spawnSync('git', ['diff', '--no-index', '--quiet', out, PAGES]).status === 0;
if (!isCurrent) console.error(`${PAGES}/ is out of date. Run: npm run api`);
if (!isCurrent || typedoc.logger.hasWarnings() || typedoc.logger.hasErrors()) process.exitCode = 1;
