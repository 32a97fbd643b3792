import { defineConfig } from 'vitest/config';
import full from './vitest.config.js';

/** The tests that need neither a server nor `dist/`, for a loop of under a minute. */
export default defineConfig({
  ...full,
  test: {
    ...full.test,
    include: [
      'test/{time,values,plan,core,isolation,store}/*.test.ts',
      'test/{engine,dispatch,worker,rpc,observability,testing,checker}/*.test.ts',
      'test/storage/{closing,group-commit}.test.ts',
      'test/cli/{progress,render}.test.ts',
    ],
    // These load `dist/`, start processes, or are slow.
    exclude: [
      'test/engine/thrown-values.test.ts',
      'test/isolation/{roll-call,simulation,tickets}.test.ts',
      'test/observability/{logger,processes}.test.ts',
      'test/rpc/socket.test.ts',
      'test/testing/{explore,simulate}.test.ts',
      'test/values/oversize.test.ts',
    ],
    globalSetup: [],
    // As on a machine that has no servers: the suites that need one are skipped.
    provide: { redisSource: 'none', postgres: null, mariadb: null },
    reporters: ['default'],
    typecheck: { enabled: false },
    // Loading the engine afresh for each file would take longer than the tests.
    isolate: false,
  },
});
