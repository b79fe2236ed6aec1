// Fails if a report in api/ no longer matches the built package. With --write, it updates the reports.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const entries = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports).filter(
  ([, entry]) => entry.default,
);
const silent = { default: { logLevel: 'none' } };

for (const [path, entry] of entries) {
  const name = path.slice(2) || 'tidewell';
  const types = entry.default.replace(/js$/, 'd.ts');
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', target: 'esnext', types: ['node'], skipLibCheck: true },
          files: [types],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: 'api',
        reportTempFolder: 'build/api',
        includeForgottenExports: path === '.',
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  const messageCallback = (message) => (message.handled = message.logLevel === 'info');
  if (!Extractor.invoke(config, { localBuild: process.argv.includes('--write'), messageCallback }).succeeded) {
    console.error(`api/${name}.api.md is out of date. Run: npm run api`);
    process.exitCode = 1;
  }
}
