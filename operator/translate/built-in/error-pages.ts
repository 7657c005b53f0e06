import type { ErrorPagesConfig, FilterConfig } from '../../../gateway/config.ts';
import { TOKEN } from '../../api/scalars.ts';
import { quote } from '../../api/schema.ts';
import type { RuleContext } from '../rule-context.ts';
import { resolveBackend } from '../service.ts';
import { listOf, OptionError, readOptions } from './options.ts';

const STATUS = /^[45]\d\d$/;
const PAGE = /^([45]\d\d|page)(?:\.html)?$/;
/** Each route that uses the pages has a copy in every pod's config. */
const MAX_PAGES_BYTES = 64 * 1024;

function statusesOf(text: string | undefined): number[] {
  const bad = listOf(text).find((status) => !STATUS.test(status));
  if (bad !== undefined) throw new OptionError(`needs statuses from 400 to 599 in statuses, and not ${quote(bad)}`);
  return listOf(text).map(Number);
}

function written(given: Record<string, string>): ErrorPagesConfig {
  const entries = Object.entries(given);
  const texts = Object.fromEntries(
    entries.flatMap(([key, text]) => (PAGE.test(key) ? [[key.replace('.html', ''), text]] : [])),
  );
  const others = Object.fromEntries(entries.filter(([key]) => !PAGE.test(key)));
  const { statuses: listed, contentType = 'text/html; charset=utf-8' } = readOptions(
    others,
    [],
    ['statuses', 'contentType'],
  );
  if (!/^[ -~]{1,256}$/.test(contentType)) throw new OptionError('needs a media type in contentType');
  const statuses = listed
    ? statusesOf(listed)
    : statusesOf(
        Object.keys(texts)
          .filter((key) => key !== 'page')
          .join(),
      );
  if (statuses.length === 0)
    throw new OptionError('needs a page under a status such as "404", or the option "statuses"');
  const missing = statuses.find((status) => (texts[status] ?? texts.page) === undefined);
  if (missing !== undefined)
    throw new OptionError(`has no page for ${missing}: give "${missing}", "page", "path" or "service"`);
  if (Buffer.byteLength(Object.values(texts).join('')) > MAX_PAGES_BYTES) {
    throw new OptionError(`has pages of over ${MAX_PAGES_BYTES} bytes: serve them from a route, with "path"`);
  }
  return { statuses, source: { pages: texts, contentType } };
}

function headersOf(text = ''): Record<string, string> {
  const lines = text.split(/\r?\n/).filter((line) => line.trim() !== '');
  const fields = lines.map((line) => {
    const [, name = '', value = ''] = /^\s*([^:]*):\s*([ -~]*?)\s*$/.exec(line) ?? [];
    if (!TOKEN.test(name))
      throw new OptionError(`needs lines such as "Name: value" in headers, and not ${quote(line)}`);
    return [name, value];
  });
  return Object.fromEntries(fields);
}

function serviceOf({ world, route }: RuleContext, text: string): string {
  const [, namespace, name = '', port] = /^(?:([a-z0-9-]+)\/)?([a-z0-9-]+):(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined) throw new OptionError('needs NAME:PORT or NAMESPACE/NAME:PORT in service');
  const { value, finding } = resolveBackend(
    world,
    route,
    { group: '', kind: 'Service', name, namespace, port: Number(port) },
    [],
  );
  if (finding) throw new OptionError(`cannot use its service: ${finding.message}`);
  return value;
}

function fetched(given: Record<string, string>, context: RuleContext): ErrorPagesConfig {
  const options = readOptions(given, ['statuses'], ['path', 'service', 'headers', 'status']);
  const { path = '/', service, status = 'keep' } = options;
  if (!/^(\/(?!\.)([\w.~-]|\$status)*)+$/.test(path))
    throw new OptionError('needs a plain path such as /errors/$status.html in path');
  if (status !== 'keep' && status !== 'page') throw new OptionError('needs "keep" or "page" in status');
  return {
    statuses: statusesOf(options.statuses),
    ...(service && { backend: serviceOf(context, service) }),
    source: { path, headers: headersOf(options.headers), takesStatus: status === 'page' },
  };
}

export function errorPages(given: Record<string, string>, context: RuleContext): FilterConfig {
  return { type: 'ErrorPages', ...('path' in given || 'service' in given ? fetched(given, context) : written(given)) };
}
