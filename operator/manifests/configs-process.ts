// The child process in which reload.ts reads large manifests. It answers one request and exits.
import { type ConfigRequest, readConfigs } from './configs.ts';

process.once('message', async (request: ConfigRequest) => {
  process.send?.(await readConfigs(request), () => process.exit(0));
});
