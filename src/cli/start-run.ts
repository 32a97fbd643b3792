import { isAmendsError } from '../errors.js';
import { revive } from '../console/json/revive.js';
import type { Service, StartRequest } from '../rpc/service.js';

/** Starts a run from JSON. With no input given, the workflow gets none if its schema allows that, and otherwise `{}`. */
export async function startRun(service: Service, request: StartRequest): Promise<string> {
  const { workflow, version, input } = request;
  if (input !== undefined) {
    return service.start({ ...request, input: revive(input, await service.queries.schema({ workflow, version })) });
  }
  try {
    return await service.start(request);
  } catch (error) {
    if (!isAmendsError(error, 'InvalidInputError')) throw error;
    return service.start({ ...request, input: {} });
  }
}
