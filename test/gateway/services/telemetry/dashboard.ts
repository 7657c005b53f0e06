import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';

const inChart = (file) => fileURLToPath(new URL(`../../../../charts/hopgate/${file}`, import.meta.url));
const dashboard = JSON.parse(readFileSync(inChart('dashboards/hopgate.json')));

export const queries = dashboard.panels.flatMap(({ targets = [] }) => targets);

export const ALERTS_FILE = inChart('files/alerts.yaml');
export const alerts = parse(readFileSync(ALERTS_FILE, 'utf8')).groups.flatMap(({ rules }) => rules);
