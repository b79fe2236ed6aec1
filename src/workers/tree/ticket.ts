/** The right to launch a member. It lapses if a stop, or another launch, takes it away. */
export class Ticket<Member> {
  readonly member: Member;
  lapsed: boolean = false;
  #controller: AbortController | undefined;

  constructor(member: Member) {
    this.member = member;
  }

  /** Aborts as it lapses. Most tickets are used at once, and never need one. */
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
