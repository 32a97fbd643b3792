// BullMQ as in https://docs.bullmq.io/guide/jobs/flows, with one worker process. A parent runs after its children, so a
// sequence is a chain whose root is the last step. Ended jobs are kept, as the other contenders keep their runs.
import { FlowProducer, QueueEvents, UnrecoverableError, Worker } from 'bullmq';
import { stepsOf, undoOf } from '../workloads/list.js';
import { checkedInput, fiveLinesOf } from '../workloads/order.js';

const queueName = 'steps';
/** The parent that a parallel needs. It calls no handler. */
const JOIN = 'join';

export function define(workload, act) {
  const { names, refuser } = stepsOf(workload);
  const undos = names.map(undoOf).reverse();
  // A job sees only its own data, so each that reads the order carries it.
  const job = (id, name, children, order) => ({
    name,
    queueName,
    data: { id, order },
    opts: { jobId: `${id}_${name}` },
    children,
  });
  const chain = (id, calls, order) => calls.reduce((child, name) => job(id, name, child && [child], order), undefined);
  const fan = (id) => names.map((name) => job(id, name));
  const isParallel = workload.shape === 'parallel';
  return {
    act,
    refuser,
    flowOf: (id) =>
      isParallel
        ? job(id, JOIN, fan(id))
        : chain(id, refuser ? [...names, refuser] : names, checkedInput(workload, id)),
    undoFlowOf: (id) => chain(id, undos),
    lastJob: isParallel ? JOIN : (refuser ? undos : names).at(-1),
  };
}

export async function worker({ act, refuser, undoFlowOf, lastJob }, { address: connection, tuning }) {
  const flows = new FlowProducer({ connection });
  async function perform({ name, data: { id, order } }) {
    if (name !== JOIN) act(id, name);
    if (name === refuser) {
      // Flows have no undo. Adding it before this job ends means that a crash cannot lose it.
      await flows.add(undoFlowOf(id));
      throw new UnrecoverableError('Refused.');
    }
    const lines = order && fiveLinesOf(order, id);
    return name === lastJob ? { status: refuser ? 'aborted' : 'committed', lines } : lines;
  }
  const consumer = new Worker(queueName, perform, { connection, concurrency: tuning.bullmqConcurrency });
  await Promise.all([flows.waitUntilReady(), consumer.waitUntilReady()]);
  return { close: () => consumer.close().then(() => flows.close()) };
}

export async function producer({ flowOf, lastJob }, { address: connection }) {
  const flows = new FlowProducer({ connection });
  const events = new QueueEvents(queueName, { connection, lastEventId: '0' });
  await Promise.all([flows.waitUntilReady(), events.waitUntilReady()]);

  // One listener for all runs. `waitUntilFinished` would cost each run a further round trip.
  const waiting = new Map();
  events.on('completed', ({ jobId, returnvalue }) => {
    waiting.get(jobId)?.(returnvalue.status);
    waiting.delete(jobId);
  });
  return {
    async run(id) {
      const ended = new Promise((resolve) => waiting.set(`${id}_${lastJob}`, resolve));
      await flows.add(flowOf(id));
      return ended;
    },
    close: () => Promise.all([events.close(), flows.close()]),
  };
}
