import { AmendsError, isExpected } from '../errors.js';
import type { Service } from './service.js';

/**
 * Gives each start an id, which makes it safe to repeat. `name` is letters and digits that nobody else is given. An
 * error whose cause is `'sent'` says that its request may have arrived.
 */
export function withStartIds(service: Service, name: string): Service {
  let starts = 0;
  return {
    ...service,
    async start(request) {
      const id = request.id ?? `${name}_${(++starts).toString(36)}`;
      try {
        return await service.start({ ...request, id });
      } catch (error) {
        if (!isExpected(error) || error.cause !== 'sent') throw error;
        const advice = `The run may have started: starting it again with the id "${id}" is safe.`;
        throw new AmendsError(error.name, `${error.message} ${advice}`);
      }
    },
  };
}
