import { Injectable, OnShutdown, OnStart } from 'tidewell';
import { type appOf, started } from './index.js';
import { log } from './story.js';

export class Logged {
  @OnStart start() {
    log.push(`+${this.constructor.name}`);
  }
  @OnShutdown stop() {
    log.push(`-${this.constructor.name}`);
  }
}
export class Db extends Logged {}
@Injectable()
export class Repo extends Logged {
  constructor(readonly db: Db) {
    super();
  }
}
export const cycle = async (...args: Parameters<typeof appOf>) => (await started(...args)).stop();
