import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, it } from 'vitest';
import { statusOf } from '../real/services.js';
import { freePort, node } from '../support/processes.js';
import { usePackedPackage } from './project.js';

const project = usePackedPackage();

const APP = `
  class Orders {
    isOpen = true;
    async list() { console.log('began'); await new Promise((done) => setTimeout(done, 400)); if (!this.isOpen) throw new Error('closed'); }
    onModuleDestroy() { this.isOpen = false; }
  }
  common.Get('orders')(Orders.prototype, 'list', Object.getOwnPropertyDescriptor(Orders.prototype, 'list'));
  common.Controller()(Orders);
  class AppModule {}
  common.Module({ controllers: [Orders], imports })(AppModule);
  core.NestFactory.create(AppModule, { logger: false }).then((app) => app.listen(process.env.PORT, '127.0.0.1')).then(() => console.log('up'));`;

const REQUIRES = `const common = require('@nestjs/common'), core = require('@nestjs/core');`;
const FILES = {
  'main.cjs': `${REQUIRES} const imports = []; ${APP}`,
  'main.mjs': `import * as common from '@nestjs/common'; import * as core from '@nestjs/core'; const imports = []; ${APP}`,
  'importing.cjs': `${REQUIRES} const imports = [require('tidewell/nestjs').LifecycleModule.forRoot()]; ${APP}`,
  'other.cjs': `console.log(Object.keys(require.cache).filter((file) => /@nestjs|shared.core/.test(file)).length)`,
};

it.each(['10.4.22', '11.2.14', '12.7.0'])(
  'gives the drain to CommonJS and ESM apps on NestJS %s, also from a copy outside the app',
  async (version) => {
    const major = version.split('.')[0];
    const { cwd } = project(
      [`@nestjs/core@${version}`, `@nestjs/common@${major}`, `@nestjs/platform-express@${major}`, 'rxjs'],
      FILES,
    );
    const outside = pathToFileURL(join(project([], {}).cwd, 'node_modules/tidewell/dist/register.mjs')).href;
    for (const register of ['tidewell/register', outside]) {
      for (const file of ['main.cjs', 'main.mjs', 'importing.cjs']) {
        const port = await freePort();
        const run = node([file], {
          cwd,
          env: { PORT: String(port), NODE_OPTIONS: `--import ${register}`, NODE_NO_WARNINGS: '1' },
        });
        await run.said('up\n');
        const [ready, answer] = [await statusOf(port, '/readyz'), statusOf(port, '/orders')];
        await run.said('began').then(() => run.child.kill());
        expect
          .soft([ready, await answer, await run.exit, run.stderr], `${register} ${file}`)
          .toEqual([200, 200, 0, '']);
      }
    }
    if (major === '12') return;
    const other = node(['--import', 'tidewell/register', 'other.cjs'], { cwd });
    expect([await other.exit, other.stdout]).toEqual([0, '0\n']);
  },
);
