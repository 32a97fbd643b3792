import { defineWorkflow, sequence } from 'amends';
import type { PlanNode, StepBuilder, ValueType, Workflow } from 'amends';
import { type } from 'arktype';
import * as v from 'valibot';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import { z as z3 } from 'zod3';

declare const step: StepBuilder<unknown>;
declare function outputOf<Output>(node: PlanNode<Output>): Output;

type Given = { cents: string };
type Parsed = { cents: number };

const ofZod3 = z3.object({ cents: z3.string().transform(Number) });
const ofValibot = v.object({ cents: v.pipe(v.string(), v.transform(Number)) });
const ofArktype = type({ cents: 'string.numeric.parse' });

test('a workflow takes what its schema takes, and its steps see what that gives', () => {
  expectTypeOf(
    defineWorkflow({ name: 'a', input: ofZod3, plan: (step) => step.read('a', { run: ({ input }) => input }) }),
  ).toEqualTypeOf<Workflow<Given, Parsed>>();
  expectTypeOf(
    defineWorkflow({ name: 'a', input: ofValibot, plan: (step) => step.read('a', { run: ({ input }) => input }) }),
  ).toEqualTypeOf<Workflow<Given, Parsed>>();
  expectTypeOf(
    defineWorkflow({ name: 'a', input: ofArktype, plan: (step) => step.read('a', { run: ({ input }) => input }) }),
  ).toEqualTypeOf<Workflow<Given, Parsed>>();
});

test('so do outputs and payloads', () => {
  const run = () => ({ cents: '1' });
  expectTypeOf(outputOf(step.pivot('a', { output: ofZod3, run }))).toEqualTypeOf<Parsed>();
  expectTypeOf(outputOf(step.read('a', { output: ofValibot, run }))).toEqualTypeOf<Parsed>();
  expectTypeOf(outputOf(step.retriable('a', { output: ofArktype, run }))).toEqualTypeOf<Parsed>();
  expectTypeOf(outputOf(step.signal('a', { payload: ofZod3 }))).toEqualTypeOf<Parsed>();
  expectTypeOf(outputOf(step.signal('a', { payload: ofValibot }))).toEqualTypeOf<Parsed>();
  expectTypeOf(outputOf(step.signal('a', { payload: ofArktype }))).toEqualTypeOf<Parsed>();
  step.compensatable('a', {
    output: ofValibot,
    run,
    compensate: ({ output }) => expectTypeOf(output).toEqualTypeOf<Parsed | undefined>(),
  });
  // @ts-expect-error -- the schema takes text
  step.read('a', { output: ofArktype, run: () => ({ cents: 1 }) });
  // @ts-expect-error -- it is no schema
  step.signal('a', { payload: { cents: String } });
});

test("code that is generic over a zod schema goes on using zod's own types", () => {
  function echo<S extends z.ZodType>(schema: S, use: (value: z.output<S>) => number): Workflow<z.input<S>, number> {
    return defineWorkflow({
      name: 'echo',
      input: schema,
      plan: (step) => {
        const again: PlanNode<z.output<S>> = step.signal('again', { payload: schema });
        return sequence(again, step.read('use', { run: ({ input }) => use(input) }));
      },
    });
  }
  expectTypeOf(echo(z.string(), (text) => text.length)).toEqualTypeOf<Workflow<string, number>>();

  const Id = z.string();
  const explicit = defineWorkflow<typeof Id, string>({
    name: 'explicit',
    input: Id,
    plan: (step) => step.read('a', { run: ({ input }) => input }),
  });
  expectTypeOf(explicit).toEqualTypeOf<Workflow<string, string>>();
});

test('a type is inferred from its class', () => {
  class Decimal {
    constructor(readonly text: string) {}
  }
  class Day {
    private constructor(readonly day: number) {}
    static of(day: number) {
      return new Day(day);
    }
  }
  const shared: ValueType<Day> = { class: Day, encode: ({ day }) => day, decode: (day: number) => Day.of(day) };
  const workflow = defineWorkflow({
    name: 'a',
    input: z.instanceof(Decimal),
    types: {
      Decimal: { class: Decimal, encode: String, decode: (text) => new Decimal(text) },
      Day: { class: Day, encode: (day) => expectTypeOf(day).toEqualTypeOf<Day>(), decode: (day) => Day.of(day) },
      Shared: shared,
    },
    plan: (step) => step.read('a', { run: ({ input }) => input.text }),
  });
  expectTypeOf(workflow).toEqualTypeOf<Workflow<Decimal, string>>();

  const forgetful = { Decimal: { class: Decimal, encode: String, decode: (text: string) => text } };
  // @ts-expect-error -- "decode" must give an instance
  defineWorkflow({ name: 'a', input: z.any(), types: forgetful, plan: () => step.read('a', { run: () => 1 }) });
});
