// The workloads as hand-written sagas, for contenders whose workflow is a function. A saga gets its id, its input and
// `step(name, handler)`, which resolves once the handler's output is durable. A refusal is a value, which is cheaper to store than an error.
import { stepsOf, undoOf } from './list.js';
import { fiveLinesOf } from './order.js';
import { travelAgency } from './travel-agency.js';

const REFUSED = 'refused';

export function asFunction(workload, act) {
  if (workload.shape === 'trip') return trip(workload, act);
  const { names, refuser } = stepsOf(workload);
  const undos = names.map(undoOf).reverse();

  async function inSequence(calls, id, step) {
    for (const call of calls) await step(call, () => act(id, call));
  }
  async function inParallel(calls, id, step) {
    const results = await Promise.allSettled(calls.map((call) => step(call, () => act(id, call))));
    for (const { status, reason } of results) if (status === 'rejected') throw reason;
  }
  const perform = workload.shape === 'parallel' ? inParallel : inSequence;

  if (workload.lines !== undefined) {
    return async (id, step, order) => {
      for (const name of names) await step(name, () => (act(id, name), fiveLinesOf(order, id)));
      return 'committed';
    };
  }
  return async (id, step) => {
    await perform(names, id, step);
    if (!refuser) return 'committed';
    await step(refuser, () => {
      act(id, refuser);
      return REFUSED;
    });
    await perform(undos, id, step);
    return 'aborted';
  };
}

/** The choices of workflows/trip.ts. Its input schema, opening hours and deadline are left out, to the peers' gain. */
function trip({ refuse }, act) {
  const agency = travelAgency(act, () => REFUSED);
  const needs = [['northwest', 'united'], ['hertz'], ['sheraton', 'hilton', 'ramada']];

  return async (id, step) => {
    const keyOf = (company) => `${id}-${company}`;
    async function firstOf(companies) {
      for (const company of companies) {
        const request = { key: keyOf(company), refuse: refuse.includes(company) };
        if ((await step(company, () => agency.book(company, id, request))) !== REFUSED) return company;
      }
    }

    const booked = [];
    for (const companies of needs) {
      const company = await firstOf(companies);
      if (!company) {
        for (const held of booked.reverse()) await step(undoOf(held), () => agency.cancel(keyOf(held)));
        return 'aborted';
      }
      booked.push(company);
    }
    await step('ticket', () => agency.issueTicket(keyOf(booked[0])));
    return 'committed';
  };
}
