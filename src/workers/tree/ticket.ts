/**
 * Permission for one pending launch of a member. It lapses if the member is stopped, or a newer launch is requested.
 */
export class Ticket<Member> {
  readonly member: Member;
  lapsed: boolean = false;
  #controller: AbortController | undefined;

  constructor(member: Member) {
    this.member = member;
  }

  /** Aborts when the ticket lapses. Created on first use, because most tickets are used at once and need no signal. */
  get signal(): AbortSignal {
    if (this.lapsed) return AbortSignal.abort();
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  lapse(): void {
    this.lapsed = true;
    this.#controller?.abort();
  }
}
