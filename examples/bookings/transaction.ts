import { Injectable, OnShutdown, OnStart, type HookContext } from 'tidewell';
import { Database } from './database.js';
import type { Queries } from './drivers.js';

/** One request's transaction. It begins when the request first asks for it, and ends with the request. */
@Injectable({ scope: 'request' })
export class Transaction {
  queries!: Queries;
  private decide!: { commit: () => void; rollBack: (error: unknown) => void };
  private ended!: Promise<void>;

  constructor(private readonly database: Database) {}

  @OnStart
  begin(): Promise<void> {
    return new Promise((begun, failed) => {
      this.ended = this.database.transaction((queries) => {
        this.queries = queries;
        begun();
        return new Promise((commit, rollBack) => (this.decide = { commit, rollBack }));
      });
      this.ended.catch(failed);
    });
  }

  /** The scope ends only after the reply, so a reply that promises a saved booking commits first. */
  commit(): Promise<void> {
    this.decide.commit();
    return this.ended;
  }

  @OnShutdown
  async end({ error }: HookContext): Promise<void> {
    if (error === undefined) return this.commit();
    this.decide.rollBack(error);
    // That is the request's own error, which has been reported.
    await this.ended.catch(() => undefined);
  }
}
