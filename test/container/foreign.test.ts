import { OnShutdown } from 'tidewell';
import * as nest from '@nestjs/common';
import { delay, inject, injectable, injectAll, injectWithTransform, singleton } from 'tsyringe';
import { beforeEach, expect, it } from 'vitest';
import { appOf, errorOf, started } from '../support/index.js';

let log: string[];
beforeEach(() => void (log = []));

it("runs Nest's hook methods in Nest's sequence and the graph's order, the last three after the drain", async () => {
  class Hooks {
    note(what) {
      log.push(`${this.constructor.name} ${what}`);
    }
    onApplicationShutdown(signal) {
      this.note(`shutdown ${signal}`);
    }
    beforeApplicationShutdown(signal) {
      this.note(`before ${signal}`);
    }
    onModuleDestroy() {
      this.note('destroy');
    }
    onApplicationBootstrap() {
      this.note('bootstrap');
    }
    onModuleInit() {
      this.note('init');
    }
  }
  @nest.Injectable()
  class Db extends Hooks {}
  @nest.Injectable()
  class Api extends Hooks {
    constructor(
      @nest.Inject(nest.forwardRef(() => Db)) readonly db: unknown,
      @nest.Optional() @nest.Inject('absent') readonly absent: unknown,
    ) {
      super();
    }
  }
  const app = await started([Api, Db]);
  app.lifecycle.on(({ type }) => type === 'drain:end' && log.push('drained'));
  await app.stop('SIGTERM');
  expect(log).toEqual([
    'Db init',
    'Api init',
    'Db bootstrap',
    'Api bootstrap',
    'drained',
    ...['Api', 'Db'].flatMap((name) =>
      ['destroy', 'before SIGTERM', 'shutdown SIGTERM'].map((what) => `${name} ${what}`),
    ),
  ]);
});

it("follows Nest's transient scope, and refuses what only Nest can do", async () => {
  @nest.Injectable({ scope: nest.Scope.TRANSIENT })
  class Each {}
  @nest.Injectable({ scope: nest.Scope.REQUEST })
  class PerRequest {
    @nest.Inject('x') x: unknown;
  }
  const app = await started([
    Each,
    ...['a', 'b'].map((provide) => ({ provide, useFactory: (each) => [each], inject: [Each] })),
  ]);
  expect(app.get<any>('a')[0]).not.toBe(app.get<any>('b')[0]);
  expect(errorOf(() => appOf([PerRequest])).message).toMatch(/property injection[^]*request scope/);
});

it("runs tsyringe's classes unchanged, apart in each app", async () => {
  class Pick {
    transform(config, key) {
      return config[key];
    }
  }
  @singleton()
  class Db {}
  @injectable()
  class Service {
    constructor(
      readonly db: Db,
      @inject('config') readonly config: unknown,
      @injectAll('plugin') readonly plugins: number[],
      @injectWithTransform('config', Pick, 'port') readonly port: number,
      @inject('absent', { isOptional: true }) readonly absent: unknown,
      @inject(delay(() => Peer)) readonly peer: any,
    ) {}
  }
  @injectable()
  class Peer {
    constructor(readonly service: Service) {}
  }
  const providers = [
    Service,
    Peer,
    Db,
    { provide: 'config', useValue: { port: 80 } },
    ...[1, 2].map((useValue) => ({ provide: 'plugin', useValue, multi: true })),
  ];
  const [service, other] = [(await started(providers)).get(Service), (await started(providers)).get(Service)];
  expect([service.config, service.plugins, service.port, service.absent]).toEqual([
    { port: 80 },
    [1, 2],
    80,
    undefined,
  ]);
  expect([service.peer.service === service, service.db === other.db]).toEqual([true, false]);
  expect(errorOf(() => appOf(providers.filter((provider) => provider !== Db))).code).toBe('TIDEWELL_MISSING_PROVIDER');
});

it('disposes of a class or product that declares no shutdown hook, once', async () => {
  class Plain {
    dispose = () => log.push('field');
  }
  class Declares {
    @OnShutdown onModuleDestroy() {
      log.push('declared');
    }
    dispose() {
      log.push('wrong');
    }
  }
  const product = { dispose: () => log.push('wrong'), [Symbol.asyncDispose]: async () => log.push('async') };
  await (
    await started([
      Plain,
      Declares,
      { provide: 'a', useFactory: () => product },
      { provide: 'b', useFactory: () => ({ ...product }), onShutdown: () => log.push('added') },
    ])
  ).stop();
  expect(log.sort()).toEqual(['added', 'async', 'declared', 'field']);
});
