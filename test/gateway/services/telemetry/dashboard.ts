import { readFileSync } from 'node:fs';

const dashboard = JSON.parse(
  readFileSync(new URL('../../../../charts/hopgate/dashboards/hopgate.json', import.meta.url)),
);

export const queries = dashboard.panels.flatMap(({ targets = [] }) => targets);
