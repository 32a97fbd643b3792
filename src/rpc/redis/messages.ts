import { z } from 'zod';

/** Requests or answers, each under the number of its call. */
const numbered = z.array(z.tuple([z.int(), z.string()]));

export const fromClient = z.object({
  client: z.string(),
  /** The coordinator that is meant. A request that outlived it in the mailbox may have been given up since. */
  epoch: z.string(),
  requests: numbered,
});

export const toClient = numbered;

export type FromClient = z.infer<typeof fromClient>;
export type ToClient = z.infer<typeof toClient>;
