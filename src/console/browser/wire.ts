import type * as api from '../../api/types.js';
import type * as survey from '../../rpc/survey.js';

/** A type as it arrives in JSON. */
type Wire<T> = T extends Date
  ? string
  : T extends string
    ? T
    : T extends object
      ? { [Key in keyof T]: Wire<T[Key]> }
      : T;

export type Summary = Wire<api.RunSummary>;
export type Outline = Wire<survey.Outline>;
export type Sketch = Wire<survey.Sketch>;
export type Workflow = Wire<survey.WorkflowInfo>;
export type Status = Summary['status'];
export type Attempt = Sketch['attempts'][number];
export type Entry = Outline['history']['items'][number];
export type Failure = NonNullable<Sketch['error']>;
export type { Counts, Few, JsonSchema, NodeStanding, Offer } from '../../rpc/survey.js';

export interface RunsPage {
  runs: Summary[];
  next: string | null;
  searchedTo?: string;
}
