import type { GatewayConfig } from '../../gateway/config.ts';
import { translate } from '../translate/index.ts';
import type { IngressOptions } from '../translate/types.ts';
import { foreignWarnings } from './foreign.ts';
import { loadManifests } from './load.ts';

export interface ConfigRequest {
  paths: string[];
  /** The `files` of the last successful read. */
  previousFiles: string[];
  /** The names of the users' filters that are loaded. */
  filterNames?: string[];
  ingress?: IngressOptions;
}

/** Plain JSON, as it may come from another process. */
export interface ConfigReading {
  /** Input that the API server would reject. If there is any, `configs` is empty. */
  errors: string[];
  /** Problems that the operator would report in a status. */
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
