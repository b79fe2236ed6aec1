/** A logger in pino's shape: fields first, then the message. */
export interface Logger {
  /** Logs the steps of a start and a stop. */
  info(fields: object, message: string): void;
  /** Logs slow hooks and work, and configuration that may lose work. */
  warn(fields: object, message: string): void;
  /** Logs failures, with the error in the field `err`. */
  error(fields: object, message: string): void;
  /** If present, `bootstrap` calls this before the process exits. It must call `done` or return a promise. */
  flush?(done: () => void): unknown;
}
