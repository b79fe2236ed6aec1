// Draws a Nest app, and runs it with or without the module.
import { setImmediate as turn } from 'node:timers/promises';
import { Controller, forwardRef, Global, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { Server } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { Lifecycle, OnShutdown, OnStart } from 'tidewell';
import { LifecycleModule } from 'tidewell/nestjs';
import { boom, never } from '../../support/index.js';

export const UP = ['onModuleInit', 'onApplicationBootstrap'];
export const DOWN = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'];
const OURS = { start: OnStart, stop: OnShutdown };
const KINDS = ['class', 'class', 'class', 'factory', 'value', 'alias', 'transient', 'controller'];

export interface Part {
  name: string;
  kind: string;
  module: Part;
  deps: Part[];
  hooks: Record<string, number>;
  isOurs: boolean;
  imports: Part[];
  members: Part[];
  isGlobal: boolean;
  isDynamic: boolean;
}

export function dice(seed: number) {
  const next = () => ((seed = (Math.imul(seed, 1103515245) + 12345) >>> 0) >>> 8) / 2 ** 24;
  for (let warm = 0; warm < 5; warm++) next();
  const chance = (odds: number) => next() < odds;
  const below = (count: number) => Math.floor(next() * count);
  return {
    chance,
    below,
    one: <T>(items: T[]) => items[below(items.length)],
    some: <T>(items: T[], odds: number) => items.filter(() => chance(odds)),
  };
}

/** `converted` is the share of the parts that have our decorators in place of Nest's methods. */
export function draw(seed: number, converted: number) {
  const { chance, below, one, some } = dice(seed);
  const part = (name: string, kind: string, visible: Part[]) => {
    const isOurs = kind !== 'alias' && chance(kind === 'module' ? converted / 3 : converted);
    const keys = kind === 'alias' ? [] : isOurs ? Object.keys(OURS) : some([...UP, ...DOWN], 0.45);
    const deps =
      kind === 'alias' ? [one(visible)] : kind === 'value' ? [] : some(visible, kind === 'module' ? 0.1 : 0.3);
    return { name, kind, deps, isOurs, hooks: Object.fromEntries(keys.map((key) => [key, below(3)])) } as Part;
  };
  const modules: Part[] = [];
  for (let count = 2 + below(4); modules.length < count;) {
    const imports = some(modules, 0.4);
    const visible = modules.filter((each) => each.isGlobal || imports.includes(each)).flatMap(exportsOf);
    const members: Part[] = [];
    for (let size = 1 + below(4); members.length < size;) {
      const kind = one(KINDS);
      const usable = [...visible, ...exportsOf({ members })].filter(
        (each) => kind !== 'alias' || each.kind !== 'transient',
      );
      members.push(part(`P${modules.length}_${members.length}`, usable.length > 0 ? kind : 'class', usable));
    }
    const [first, second] = members;
    if (first.kind === 'class' && second?.kind === 'class' && chance(0.3)) {
      first.deps.push(second);
      second.deps = [...new Set([...second.deps, first])];
    }
    const module = part(`M${modules.length}`, 'module', [...visible, ...exportsOf({ members })]);
    Object.assign(module, { imports, members, isGlobal: chance(0.15), isDynamic: chance(0.3) });
    for (const member of [...members, module]) member.module = module;
    modules.push(module);
  }
  // Two modules import each other.
  const later = modules.find(({ imports, isDynamic }) => imports.length > 0 && !isDynamic && !imports[0].isDynamic);
  if (later && chance(0.4)) later.imports[0].imports.push(later);
  return {
    modules,
    parts: modules.flatMap((module) => [...module.members, module]),
    shape: one(['context', 'http', 'hybrid']),
  };
}

function exportsOf({ members }: { members: Part[] }) {
  return members.filter(({ kind }) => kind !== 'controller');
}

class Silent extends Server {
  listen(listening: () => void) {
    listening();
  }
  close() {}
  on() {}
  unwrap(): any {}
}

export interface Incident {
  /** A hook's name, or for a stop that is asked for, the number of lines before it. */
  throws?: string;
  hangs?: string;
  stopsAt?: number;
}

/** Gives lines such as "P0_1.onModuleInit began" of one start and one close. Without `options`, there is no module. */
export async function run({ modules, shape }: ReturnType<typeof draw>, options?: object, incident: Incident = {}) {
  const seen = { lines: [] as string[], report: undefined as any, error: undefined as any };
  let lifecycle: Lifecycle | undefined;
  const say = (line: string) => {
    if (seen.lines.push(line) === incident.stopsAt) lifecycle?.shutdown();
  };
  const types = new Map<Part, any>();
  const typeOf = (part: Part) => {
    const type = { [part.name]: class {} }[part.name];
    for (const [key, turns] of Object.entries(part.hooks)) {
      const name = `${part.name}.${key}`;
      type.prototype[key] = async () => {
        say(`${name} began`);
        for (let left = turns; left > 0; left--) await turn();
        if (name === incident.throws) throw boom;
        if (name === incident.hangs) await never();
        say(`${name} ended`);
      };
      if (key in OURS) OURS[key](type.prototype, key, Object.getOwnPropertyDescriptor(type.prototype, key));
    }
    const tokens = part.deps.map((dep) =>
      dep.deps.includes(part) ? forwardRef(() => types.get(dep)) : types.get(dep),
    );
    Reflect.defineMetadata(
      'design:paramtypes',
      tokens.map(() => Object),
      type,
    );
    tokens.forEach((token, index) => Inject(token)(type, undefined, index));
    types.set(part, type);
    return type;
  };
  const providerOf = (part: Part) => {
    const provide = typeOf(part);
    const inject = part.deps.map((dep) => types.get(dep));
    if (part.kind === 'alias') return { provide, useExisting: inject[0] };
    if (part.kind === 'value') return { provide, useValue: new provide() };
    if (part.kind === 'factory') return { provide, inject, useFactory: async () => new provide() };
    Injectable({ scope: part.kind === 'transient' ? Scope.TRANSIENT : Scope.DEFAULT })(provide);
    return provide;
  };
  const imported = new Map<Part, any>();
  for (const module of modules) {
    const providers = exportsOf(module).map(providerOf);
    const controllers = module.members.filter(({ kind }) => kind === 'controller').map(typeOf);
    for (const controller of controllers) Controller()(controller);
    const imports = module.imports.map((each) => imported.get(each) ?? forwardRef(() => types.get(each)));
    const metadata = { imports, providers, controllers, exports: exportsOf(module).map((each) => types.get(each)) };
    const type = typeOf(module);
    Module(module.isDynamic ? {} : metadata)(type);
    if (module.isGlobal) Global()(type);
    imported.set(module, module.isDynamic ? { module: type, ...metadata } : type);
  }

  const ours = options ? [LifecycleModule.forRoot({ logger: false, ...options })] : [];
  const testing = await Test.createTestingModule({ imports: [...ours, ...imported.values()] }).compile();
  if (options) lifecycle = testing.get(Lifecycle);
  lifecycle?.on((event) => {
    if (event.type === 'state' && event.state === 'draining') seen.lines.push('draining');
    if (event.type === 'report') seen.report = event.report;
  });
  const http = shape === 'context' ? undefined : testing.createNestApplication({ logger: false });
  try {
    if (shape === 'hybrid') http!.connectMicroservice({ strategy: new Silent() });
    await http?.startAllMicroservices();
    await (http ? http.listen(0, '127.0.0.1') : testing.init());
  } catch (error) {
    seen.error = error;
  }
  await (http ?? testing).close().catch((error) => (seen.error ??= error));
  http?.getHttpServer().close();
  return seen;
}

function reached(part: Part, found = new Set<Part>()) {
  for (const dep of part.deps) if (!found.has(dep)) reached(dep, found.add(dep));
  return found;
}

/** Each pair of a user and what it uses: a provider that it reaches, or the class of such a provider's module. */
export function* uses(parts: Part[]) {
  for (const user of parts) {
    const providers = [...reached(user)].filter((used) => !reached(used).has(user));
    // An alias is only a name for a provider of another module.
    const owned = providers.filter(({ kind }) => kind !== 'alias');
    const classes = new Set(owned.map(({ module }) => module).filter((module) => module !== user.module));
    for (const used of [...providers, ...classes]) yield [user, used];
  }
}
