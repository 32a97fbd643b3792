import assert from 'node:assert/strict';
import { defineWorkflow, openEngine, pending, sequence } from 'amends';
import { postgresSite } from 'amends/postgres';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { z } from 'zod';

process.env.BANK_URL = process.env.PRIVATE_POSTGRES;
process.env.WALLET_URL = process.env.PRIVATE_MYSQL;
const { default: topUp } = await import('./top-up.ts');

const east = new pg.Pool({ connectionString: process.env.BANK_URL });
const west = mysql.createPool({ uri: process.env.WALLET_URL });
await east.query('create table account (id int primary key, balance int not null)');
await east.query('insert into account values (1, 100), (2, 100)');
await west.query('create table wallet (id int primary key, balance int not null)');
await west.query('insert into wallet values (1, 0)');
const accounts = async () =>
  (await east.query<{ balance: number }>('select balance from account order by id')).rows.map(({ balance }) => balance);

const bank = postgresSite('bank', east);
const holding = defineWorkflow({
  name: 'holding',
  input: z.object({ id: z.int(), amount: z.int() }),
  plan: (step) => {
    // sample: prepared-steps
    return sequence(hold, step.read('look', { run: accounts }));
  },
});

await east.query('create table payout (token text primary key, amount int not null, cancelled boolean)');
const paying = defineWorkflow({
  name: 'paying',
  input: z.object({ amount: z.int() }),
  plan: (step) => {
    // sample: pending-steps
    return payout;
  },
});

const engine = await openEngine({ workflows: [topUp, holding, paying] });
async function ending(id: number, amount: number) {
  const result = await (await engine.start(topUp, { id, amount })).result();
  return result.status === 'aborted' ? result.error.message : result.status;
}
assert.equal(await ending(1, 30), 'committed');
assert.equal(await ending(1, 71), 'Not enough money.');
assert.equal(await ending(2, 30), 'No such wallet.');
assert.deepEqual(await accounts(), [70, 100]);
assert.deepEqual((await west.query('select balance from wallet'))[0], [{ balance: 30 }]);

const held = await (await engine.start(holding, { id: 2, amount: 5 })).result();
assert.deepEqual(held.status === 'committed' && held.output, [70, 100]);
assert.deepEqual(await accounts(), [70, 95]);

const paid = await engine.start(paying, { amount: 5 });
const payouts = async () =>
  (await east.query<{ token: string; cancelled: boolean | null }>('select * from payout')).rows;
let request: { token: string } | undefined;
while (!request) [request] = await payouts();
await engine.complete(request.token, { refused: 'No such account.' });
assert.equal((await paid.result()).status, 'aborted');
assert.equal((await payouts())[0]?.cancelled, true);
await engine.close();
// The sample keeps its pools to itself.
process.exit(0);
