import { join } from 'node:path';
import { freePort, isListening, Program } from '../harness/program.ts';
import type { StartProxy } from '../harness/stage.ts';
import { bodyOf } from '../harness/workload.ts';
import type { BareSettings } from './bare-loop.ts';

export const startBare: StartProxy = async (stage, workload) => {
  const { certificateFile, keyFile } = stage;
  const download = workload.work === 'download' ? bodyOf(workload) : undefined;
  const settings: BareSettings = {
    port: await freePort(),
    originPort: await stage.originFor(workload),
    closes: workload.reconnects !== undefined,
    redisPort:
      download !== undefined || workload.work === 'shared' ? Number(new URL(await stage.startRedis()).port) : undefined,
    download,
    tls: workload.protocol === 'https' ? { certificateFile, keyFile } : undefined,
  };
  const args = ['--max-semi-space-size=8', join(import.meta.dirname, 'bare-loop.ts'), JSON.stringify(settings)];
  const program = new Program(stage.cores.proxy, [process.execPath, ...args]);
  await program.waitUntil(() => isListening(settings.port));
  return { port: settings.port, program };
};
