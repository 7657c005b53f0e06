// The thread that hashing.ts starts. It answers each check in turn.
import { parentPort } from 'node:worker_threads';
import { isPassword } from './hashes.ts';

parentPort?.on('message', ([password, stored]: [string, string]) => {
  parentPort?.postMessage(isPassword(Buffer.from(password, 'latin1'), stored));
});
