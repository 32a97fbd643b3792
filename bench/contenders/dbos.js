// DBOS as in https://docs.dbos.dev/typescript/tutorials/workflow-tutorial. Workflows start directly, which spares them
// the polling of a DBOS queue, and their steps run in this process.
import { DBOS } from '@dbos-inc/dbos-sdk';
import { checkedInput } from '../workloads/order.js';

export { asFunction as define } from '../workloads/as-function.js';

// DBOS uses pg in a way that pg warns of, once in every measurement.
process.noDeprecation = true;

export async function application(saga, { address, tuning, workload }) {
  // Left without a URL, DBOS would turn to the machine's own PostgreSQL.
  if (!address) throw new Error('DBOS needs the URL of the private PostgreSQL.');
  const step = (name, handler) => DBOS.runStep(async () => handler(), { name });
  const workflow = DBOS.registerWorkflow((id, input) => saga(id, step, input), { name: 'saga' });
  // This version has no admin server, and reaches its cloud only when `launch` is given a key.
  DBOS.setConfig({
    name: 'bench',
    systemDatabaseUrl: address,
    systemDatabasePoolSize: tuning.dbosPool,
    enableOTLP: false,
    tracingEnabled: false,
    logLevel: 'error',
  });
  await DBOS.launch();
  return {
    run: async (id) =>
      (await DBOS.startWorkflow(workflow, { workflowID: id })(id, checkedInput(workload, id))).getResult(),
    close: () => DBOS.shutdown(),
  };
}
