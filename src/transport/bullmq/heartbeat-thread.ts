import { parentPort, workerData } from 'node:worker_threads';
import { startHeartbeatLoop, type HeartbeatOptions } from './heartbeat-loop.js';

startHeartbeatLoop(workerData as HeartbeatOptions, () => parentPort?.postMessage('started'));
