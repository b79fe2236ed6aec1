import { EventEmitter } from 'node:events';
import { Agent } from 'node:http';
import { Readable } from 'node:stream';
import { Redis } from 'ioredis';
import { Pool } from 'pg';
import { Injectable } from 'tidewell';
import { describe, expect, it } from 'vitest';
import { started } from '../support/index.js';
import { Db, Repo } from '../support/classes.js';
import { program, tidewell } from '../support/processes.js';
import { readClass } from '../../src/container/read/needs.js';

class Mail {
  send() {}
}
const warningsOf = async (...providers) =>
  (await started([Db, Mail, ...providers])).eventsOf('warning').map(({ message }) => message);

describe('an inherited constructor', () => {
  class Repository {
    constructor(readonly db: Db) {}
  }
  const mixin = <Base extends new (...args: any[]) => object>(base: Base) => {
    @Injectable()
    class Mixed extends base {
      constructor(...args: any[]) {
        super(...args);
      }
    }
    return Mixed;
  };

  it("gets its base's dependencies through a decorated mixin", async () => {
    @Injectable()
    class Orders extends mixin(Repo) {}
    const app = await started([Orders, Db]);
    expect([app.get(Orders).db, app.eventsOf('warning')]).toEqual([expect.any(Db), []]);
  });

  it.each([
    ['directly', Repository],
    ['through a class', class Between extends Repository {}],
    ['through a mixin', mixin(Repository)],
  ])('is named if it comes %s from an undecorated base', async (_, Base) => {
    @Injectable()
    class Orders extends Base {}
    expect(await warningsOf(Orders)).toEqual([expect.stringMatching(/^Orders inherits the constructor of Repository/)]);
  });

  it('is not named if the class calls it by itself, or says that it needs nothing', async () => {
    class Own extends Repository {
      constructor() {
        super(new Db());
      }
    }
    @Injectable({ inject: [] })
    class Empty extends Repository {}
    expect(await warningsOf(Own, Empty)).toEqual([]);
  });

  it.each([EventEmitter, Readable, Agent, Map, Error, Pool, Redis].map((base) => [base.name, base]))(
    'is not named if it is that of %s',
    (_, Base: any) => {
      expect(readClass(class Mine extends Base {}, []).warning).toBeUndefined();
    },
  );
});

describe('an inject list', () => {
  const listing = (...inject) => {
    @Injectable({ inject })
    class Orders {
      constructor(
        readonly db: Db,
        readonly mail: Mail,
      ) {}
    }
    return Orders;
  };
  class Replica extends Db {}
  class Postman implements Mail {
    send = () => undefined;
  }
  const NAMED = { provide: 'named', useValue: {} };

  it.each([
    ['swapped classes', [Mail, Db], /^Parameter 1 of Orders has the type Db, but its inject list gives it Mail/],
    ['a class that is swapped with a name', ['named', Db], /^Parameter 1 of Orders .* gives it named/],
    ['a class that lacks the methods', [Db, Replica], /^Parameter 2 of Orders .* gives it Replica/],
  ])('is named for %s', async (_, inject, warning) => {
    expect(await warningsOf(listing(...inject), Replica, NAMED)).toEqual([expect.stringMatching(warning)]);
  });

  it.each([
    ['the very classes', [Db, Mail]],
    ['a subclass and an implementation', [Replica, Postman]],
    ['names', ['named', 'named']],
  ])('is not named for %s', async (_, inject) => {
    expect(await warningsOf(listing(...inject), Replica, Postman, NAMED)).toEqual([]);
  });
});

it('has check list the warnings, and say how to give it a dynamic module', async () => {
  const source = `
    class Base { constructor(db) { this.db = db; } }
    class AppModule { static forRoot() { return { module: AppModule, providers: [part('db')] }; } }
    tidewell.Module({ providers: [class Orders extends Base {}] })(AppModule);`;
  const [ofClass, ofDynamic] = await Promise.all(
    ['exports.AppModule = AppModule', 'exports.default = AppModule.forRoot()'].map((end) =>
      tidewell('check', program(source + end)),
    ),
  );
  expect([ofClass.code, ...ofClass.out.split('\n').slice(0, 5)]).toEqual([
    0,
    'Checked 2 providers, with 2 warnings.',
    '',
    'Warnings:',
    expect.stringContaining('Orders inherits the constructor of Base'),
    expect.stringContaining('"export default AppModule.forRoot(...)"'),
  ]);
  expect(ofDynamic.out).toMatch(/^Checked 3 providers, with 1 warning/);
});
