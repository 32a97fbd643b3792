import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const program = fileURLToPath(new URL('fixtures/party.js', import.meta.url));

/** Starts an engine, a worker or a client in a process of its own, on the built package. */
export function spawnParty(settings, execArgv = []) {
  const child = fork(program, [JSON.stringify(settings)], {
    execArgv,
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr += chunk));
  const ended = new Promise((resolve) => child.once('close', (code, signal) => resolve({ code, signal, stderr })));

  const waiting = new Map();
  const roles = [];
  child.on('message', ({ number, role, ...answer }) => (role ? roles.push(role) : waiting.get(number)(answer)));
  const answerTo = async (number) => {
    const gone = ended.then(() => ({ error: { name: 'GoneError', message: `The process has ended. ${stderr}` } }));
    const { value, error } = await Promise.race([new Promise((resolve) => waiting.set(number, resolve)), gone]);
    if (error) throw Object.assign(new Error(), error);
    return value;
  };
  const order = (name, ...args) => {
    const number = waiting.size;
    child.send({ number, order: name, args }, () => undefined);
    return answerTo(number);
  };
  const run = (id) => ({
    id,
    result: () => order('ask', id, 'result'),
    status: () => order('ask', id, 'status'),
    history: () => order('ask', id, 'history'),
    signal: (...args) => order('ask', id, 'signal', ...args),
    undo: () => order('ask', id, 'undo'),
  });
  const end = (signal) => {
    child.kill(signal);
    return ended;
  };

  return {
    pid: child.pid,
    ready: answerTo(0),
    /** What a coordinator with a log in PostgreSQL has said of its role so far. */
    roles,
    start: async (...args) => run(await order('start', ...args)),
    complete: (...args) => order('complete', ...args),
    run,
    kill: () => end('SIGKILL'),
    close: () => end('SIGTERM'),
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
  };
}
