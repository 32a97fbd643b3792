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
export type RunDetail = Wire<survey.Outline>;
export type DiagramNode = Wire<survey.Sketch>;
export type Workflow = Wire<survey.WorkflowInfo>;
export type Status = Summary['status'];
export type Attempt = DiagramNode['attempts'][number];
export type Entry = RunDetail['history']['items'][number];
export type Failure = NonNullable<DiagramNode['error']>;
export type { Counts, Few, JsonSchema, NodeStanding, Offer as AvailableAction } from '../../rpc/survey.js';

export interface RunsPage {
  runs: Summary[];
  next: string | null;
  searchedTo?: string;
}
