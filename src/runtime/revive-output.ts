import type { ReviveOutput } from '../engine/tokens.js';

/** Its parts are loaded at the first outcome that comes as JSON, which most engines never get. */
export const reviveOutput: ReviveOutput = async (json, schema, types) => {
  const [{ revive }, { jsonSchemaOf }] = await Promise.all([
    import('../console/json/revive.js'),
    import('../queries/console/json-schema.js'),
  ]);
  return revive(json, jsonSchemaOf(schema, false, types));
};
