/**
 * The source of the watchdog's thread. It is a string, so that a bundler has no file to find and cannot rename anything in it.
 *
 * The thread polls a counter that the main thread increments, and measures time in polls, so a freeze of the whole process counts as
 * one poll. The inspector can interrupt any JavaScript on the main thread to get a stack trace, but not a native call.
 */
export const THREAD: string = String.raw`
const { writeSync } = require('node:fs');
const { Session } = require('node:inspector');
const { parentPort, workerData } = require('node:worker_threads');
const { beats, period, warnAfter, exitAfter, exitCode, isTerminal, answerWithin } = workerData;
const NATIVE = 'a native call, which shows no stack';

function say(msg) {
  const line = isTerminal ? msg : JSON.stringify({ level: 'error', time: new Date().toISOString(), msg, event: 'watchdog' });
  try {
    writeSync(2, line + '\n');
  } catch {}
}

function askMainThread(expression) {
  return new Promise((resolve) => {
    const session = new Session();
    const answer = (value) => {
      session.disconnect();
      resolve(value);
    };
    const timer = setTimeout(answer, answerWithin);
    session.connectToMainThread();
    session.post('Runtime.evaluate', { expression }, (_, reply) => {
      clearTimeout(timer);
      setImmediate(answer, reply?.result.value);
    });
  }).catch(() => undefined);
}

async function place() {
  const stack = await askMainThread('new Error().stack');
  if (stack === undefined) return NATIVE;
  const frames = String(stack).split('\n').slice(2).map((frame) => frame.trim().replace(/^at /, '').replace(/\p{Cc}/gu, '?'));
  const own = frames.filter((frame) => !/(^|\()node:/.test(frame)).slice(0, 4);
  return own.length > 0 ? own.join(', called by ') : 'a chain of promises or of nextTick calls, such as a loop whose await never waits';
}

async function watch() {
  let last = 0;
  let blockedFor = 0;
  let nextWarning = warnAfter;
  let where;
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, period));
    const beat = Atomics.load(beats, 0);
    const isDebugged = beat < 0;
    if (beat !== last || isDebugged) {
      if (where) parentPort.postMessage({ blockedFor, where });
      [last, blockedFor, nextWarning, where] = [beat, 0, warnAfter, undefined];
      continue;
    }
    blockedFor += period;
    if (blockedFor < nextWarning && blockedFor < exitAfter) continue;
    const found = await place();
    if (Atomics.load(beats, 0) !== last) {
      where ??= 'a call that ended before it could be seen';
      continue;
    }
    where = found;
    if (found === NATIVE) blockedFor += answerWithin;
    nextWarning = 2 * blockedFor;
    const ends = blockedFor >= exitAfter;
    say('The event loop has been blocked for ' + blockedFor / 1000 + ' s, in ' + where + (ends ? '. The watchdog ends the process' : ''));
    if (!ends) continue;
    // PID 1 ignores a SIGKILL from itself, so first ask the main thread to exit.
    await askMainThread('process.reallyExit(' + exitCode + ')');
    process.kill(process.pid, 'SIGKILL');
  }
}
void watch();
`;
