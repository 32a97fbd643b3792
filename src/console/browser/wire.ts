import type * as api from '../../api/types.js';
import type * as queries from '../../rpc/queries.js';

/** A type as it arrives in JSON. */
type Wire<T> = T extends Date
  ? string
  : T extends string
    ? T
    : T extends object
      ? { [Key in keyof T]: Wire<T[Key]> }
      : T;

export type Summary = Wire<api.RunSummary>;
export type RunDetail = Wire<queries.RunDetail>;
export type DiagramNode = Wire<queries.DiagramNode>;
export type Workflow = Wire<queries.WorkflowInfo>;
export type Status = Summary['status'];
export type Attempt = DiagramNode['attempts'][number];
export type Entry = RunDetail['history']['items'][number];
export type Failure = NonNullable<DiagramNode['error']>;
export type { Counts, Few, JsonSchema, NodeViewState, AvailableAction } from '../../rpc/queries.js';

export interface RunsPage {
  runs: Summary[];
  next: string | null;
  searchedTo?: string;
}
