import { forwardRef, Inject, Injectable } from 'tidewell';
import { beforeEach, describe, expect, it } from 'vitest';
import { Db, Logged, Repo } from '../support/classes.js';
import { appOf, errorOf, node, sleep, started } from '../support/index.js';
import { log } from '../support/story.js';

beforeEach(() => void (log.length = 0));

describe('forwardRef', () => {
  it('orders like any edge when it closes no cycle', async () => {
    @Injectable({ inject: [forwardRef(() => Db)] })
    class Early extends Repo {}
    const app = await started([Early, Db]);
    expect(app.get(Early).db).toBe(app.get(Db));
    expect(log).toEqual(['+Db', '+Early']);
  });

  it('injects a lazy proxy, and does not order, where it closes a cycle', async () => {
    @Injectable()
    class A extends Logged {
      constructor(@Inject(forwardRef(() => B)) readonly b: any) {
        super();
      }
    }
    @Injectable()
    class B extends Logged {
      #secret = 42;
      constructor(readonly a: A) {
        super();
      }
      reveal() {
        return this.#secret;
      }
    }
    const app = await started([B, A]);
    const { b } = app.get(A);
    b.extra = 1;
    expect([b.reveal(), b instanceof B, 'a' in b, Object.keys(b), b.a]).toEqual([
      42,
      true,
      true,
      ['a', 'extra'],
      app.get(A),
    ]);
    delete b.extra;
    expect(app.get(B)).not.toHaveProperty('extra');
    await app.stop();
    expect(log).toEqual(['+A', '+B', '-B', '-A']);
  });

  it('explains a lazy proxy that is used in a constructor', async () => {
    @Injectable({ inject: [forwardRef(() => A)] })
    class A {
      constructor(self) {
        self.anything();
      }
    }
    await expect(appOf([A]).start()).rejects.toMatchObject({ cause: { code: 'TIDEWELL_NOT_CONSTRUCTED' } });
  });

  it('refuses a ring of transient providers', () => {
    @Injectable({ scope: 'transient', inject: [forwardRef(() => Ring)] })
    class Ring {}
    expect(errorOf(() => appOf([Ring])).message).toMatch(/Ring -> Ring.*\n.*transient/);
  });
});

describe('a cycle', () => {
  const SCOPES = ['singleton', 'request'] as const;

  it.each(
    SCOPES.flatMap((scope) => [
      [scope, 'Auth'],
      [scope, 'Users'],
    ]),
  )("of %s providers has all its members' dependencies, for a user of %s", async (scope: any, used) => {
    const log: string[] = [];
    const hooks = (name: string) => ({
      onStart: () => sleep(name === 'db' ? 20 : 0).then(() => log.push(`+${name}`)),
      onShutdown: () => sleep(name === 'db' ? 0 : 20).then(() => log.push(`-${name}`)),
    });
    class Auth {}
    class Users {}
    const others = used === 'Auth' ? [[], ['db']] : [['db'], []];
    Injectable({ scope, inject: [forwardRef(() => Users), ...others[0]] })(Auth);
    Injectable({ scope, inject: [Auth, ...others[1]] })(Users);
    const sessions = { ...node('sessions', [], hooks('sessions')), inject: [{ Auth, Users }[used]!], scope };
    const app = await started([{ ...node('db', [], hooks('db')), scope }, Users, Auth, sessions]);
    await app.scopes.run((opened) => opened.resolve('sessions'));
    await app.stop();
    expect(log).toEqual(['+db', '+sessions', '-sessions', '-db']);
  });

  it('makes no wiring mistake of explicit orders that only it links', async () => {
    const log: string[] = [];
    const closing = (name: string, order: number) => ({ onShutdown: { run: () => log.push(name), order } });
    class Auth {}
    class Users {}
    Injectable({ inject: [forwardRef(() => Users)] })(Auth);
    Injectable({ inject: [Auth, 'db'] })(Users);
    const app = await started([
      node('db', [], closing('db', 1)),
      Users,
      Auth,
      { ...node('sessions', [], closing('sessions', 2)), inject: [Auth] },
    ]);
    await app.stop();
    expect(log).toEqual(['sessions', 'db']);
  });
});
