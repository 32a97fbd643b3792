import type { PlanNode, StepBuilder } from 'amends';
import { queueSite } from 'amends/bullmq';
import { httpSite } from 'amends/http';
import { mysqlSite } from 'amends/mysql';
import { postgresSite } from 'amends/postgres';
import { Queue } from 'bullmq';
import { Queue as Queue5 } from 'bullmq5';
import { createPool as createCallbackPool } from 'mysql2';
import { createPool, type ResultSetHeader } from 'mysql2/promise';
import { Pool } from 'pg';
import { expectTypeOf, test } from 'vitest';

declare const step: StepBuilder<{ amount: number }>;

test('tx is typed as its driver types it', () => {
  const rows = step.prepared('a', {
    site: postgresSite('east', new Pool()),
    prepare: async ({ tx, input }) => (await tx.query<{ id: string }>('select $1', [input.amount])).rows,
  });
  expectTypeOf(rows).toEqualTypeOf<PlanNode<{ id: string }[]>>();
  const changed = step.pivot('b', {
    site: mysqlSite('west', createPool({})),
    run: async ({ tx, input }) => (await tx.execute<ResultSetHeader>('do ?', [input.amount]))[0].affectedRows,
  });
  expectTypeOf(changed).toEqualTypeOf<PlanNode<number>>();
  mysqlSite('west', createCallbackPool({}));
});

test('http is fetch, and job has the types of its queue', () => {
  step.read('a', { site: httpSite('shop'), run: ({ http }) => expectTypeOf(http).toEqualTypeOf<typeof fetch>() });
  const site = queueSite('mail', new Queue<{ to: string }, boolean, 'send'>('mail'));
  const sent = step.retriable('b', { site, run: ({ job }) => job('send', { to: 'ann' }) });
  expectTypeOf(sent).toEqualTypeOf<PlanNode<boolean>>();
  // @ts-expect-error the queue has no such job
  step.retriable('c', { site, run: ({ job }) => job('print', { to: 'ann' }) });
  step.retriable('d', { site: queueSite('any', new Queue('any')), run: ({ job }) => job('print', 1) });
});

test('a queue of BullMQ 5 keeps its types', () => {
  const site = queueSite('mail', new Queue5<{ to: string }, boolean, 'send'>('mail'));
  const sent = step.retriable('a', { site, run: ({ job }) => job('send', { to: 'ann' }) });
  expectTypeOf(sent).toEqualTypeOf<PlanNode<boolean>>();
  // @ts-expect-error the queue has no such job
  step.retriable('b', { site, run: ({ job }) => job('print', { to: 'ann' }) });
  step.retriable('c', { site: queueSite('any', new Queue5('any')), run: ({ job }) => job('print', 1) });
});
