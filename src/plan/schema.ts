import { isZod, type StandardSchema } from '../values/standard-schema.js';
import { describeValue, invalidPlan } from './node.js';

export function checkSchema(schema: unknown, what: string): StandardSchema {
  // One of arktype's is a function.
  if ((typeof schema === 'object' && schema !== null) || typeof schema === 'function') {
    const standard = (schema as { '~standard'?: { validate?: unknown } })['~standard'];
    if (typeof standard?.validate === 'function' || isZod(schema)) return schema as StandardSchema;
  }
  throw invalidPlan(
    `${what} must be a zod schema, such as z.object({ … }), or another Standard Schema, but it is ${describeValue(schema)}.`,
  );
}
