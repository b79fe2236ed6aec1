// Fails if a report in api/ no longer matches the built package. With --write, it updates the reports.
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { ENTRY_POINTS } from './entry-points.mjs';

const silent = { default: { logLevel: 'none' } };

for (const { name: imported, types } of ENTRY_POINTS) {
  const name = imported.split('/').at(-1);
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
        includeForgottenExports: name === 'tidewell',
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
