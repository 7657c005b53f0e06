import type { GatewayConfig } from '../../gateway/config.ts';
import { translate } from '../translate/index.ts';
import type { IngressOptions } from '../translate/types.ts';
import { foreignWarnings } from './foreign.ts';
import { loadManifests } from './load.ts';

export interface ConfigRequest {
  paths: string[];
  /** The `files` of the last good reading. */
  previousFiles: string[];
  /** Of the modules that are loaded. */
  filterNames?: string[];
  ingress?: IngressOptions;
}

/** Plain JSON, as it may come from another process. */
export interface ConfigReading {
  /** What a cluster would not have taken. With any, there are no configs. */
  errors: string[];
  /** What a cluster would put in a status. */
  problems: string[];
  files: string[];
  configs: Record<string, GatewayConfig>;
}

export async function readConfigs({
  paths,
  previousFiles,
  filterNames,
  ingress,
}: ConfigRequest): Promise<ConfigReading> {
  const { resources, foreign, errors, files, describe } = await loadManifests(
    paths,
    { files: new Set(previousFiles) },
    ingress,
  );
  if (errors.length > 0) return { errors, problems: [], files: [], configs: {} };
  const translation = translate(resources, { standalone: true, filterNames, ingress });
  const { gateways } = translation;
  const problems = [...translation.problems, ...foreignWarnings(foreign, resources, translation)];
  const configs = Object.fromEntries([...gateways].map(([id, { config }]) => [id, config]));
  return { errors, problems: problems.map(describe), files: [...files], configs };
}
