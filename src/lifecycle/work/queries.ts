import { LinkedList, type Link } from '../../common/async/linked-list.js';
import { noop } from '../../common/async/promises.js';
import type { Cut } from '../../common/events.js';
import type { Members, Work } from './work.js';

/** Something that a stop waits for, names if it is slow, and cuts if it is too slow. */
export interface OpenWork {
  unfinished(): Cut[];
  cut(reason: Error): void;
}

/** The running work that matches a condition. The condition is applied again at each use. */
export class WorkQuery implements OpenWork {
  /** The pieces that match now, oldest first. */
  readonly pieces: () => Work[];
  readonly #beforeCut: (work: Work) => void;

  constructor(pieces: () => Work[], beforeCut: (work: Work) => void = noop) {
    this.pieces = pieces;
    this.#beforeCut = beforeCut;
  }

  get size(): number {
    return this.pieces().length;
  }

  where(matches: (work: Work) => boolean): WorkQuery {
    return new WorkQuery(() => this.pieces().filter(matches), this.#beforeCut);
  }

  /** Resolves once no work matches. A piece may begin another before it ends, so the query is repeated. */
  async finished(): Promise<void> {
    for (let pieces = this.pieces(); pieces.length > 0; pieces = this.pieces()) {
      for (const { ended } of pieces) if (ended) await ended;
    }
  }

  unfinished(): Cut[] {
    const needed = this.pieces().filter(({ isExpendable }) => !isExpendable);
    return needed.map(({ name }) => ({ kind: 'work', name }));
  }

  cut(reason: Error): void {
    for (const work of this.pieces()) {
      this.#beforeCut(work);
      work.cut(reason);
    }
  }
}

/** The running work that has joined this group. A group is an index, to find the work of one intake or connection quickly. */
export class WorkGroup extends WorkQuery implements Members {
  readonly #members: LinkedList<Work>;
  readonly #onLeave: () => void;

  constructor(onLeave: () => void = noop) {
    const members = new LinkedList<Work>();
    super(() => members.toArray());
    this.#members = members;
    this.#onLeave = onLeave;
  }

  override get size(): number {
    return this.#members.size;
  }

  /** Only `Work` calls `add` and `remove`. Use `work.join(group)`. */
  add(work: Work): Link<Work> {
    return this.#members.add(work);
  }

  remove(link: Link<Work>): void {
    this.#members.remove(link);
    this.#onLeave();
  }
}
