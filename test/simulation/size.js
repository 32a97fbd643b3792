export const RUNS_PER_SEED = 50;

/** How many runs CI simulates, from seed 1 on. */
export const CI_RUNS = 15_000;

/** How many histories CI simulates for each isolation policy. */
export const CI_HISTORIES = 400;

/** More for `siteGraph`, since only a cycle through three runs or more tests its basic rule, and those are rare. */
export const CI_HISTORIES_OF = { siteGraph: 2000 };
