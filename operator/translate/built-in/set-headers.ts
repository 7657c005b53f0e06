import type { FilterConfig, SetHeadersConfig } from '../../../gateway/config.ts';
import { CONNECTION_HEADERS, TOKEN } from '../../api/scalars.ts';
import { quote } from '../../api/schema.ts';
import { OptionError, readOptions } from './options.ts';
import { parseHeaderValue } from './url-template.ts';

const MAX_HEADERS = 64;

export function fieldsOf(option: string, text = ''): SetHeadersConfig['request'] {
  const lines = text.split(/\r?\n/).filter((line) => line.trim() !== '');
  if (lines.length > MAX_HEADERS) throw new OptionError(`has over ${MAX_HEADERS} headers in ${option}`);
  return lines.map((line) => {
    const name = line.slice(0, Math.max(0, line.indexOf(':'))).trim();
    if (!TOKEN.test(name))
      throw new OptionError(`needs lines such as "Name: value" in ${option}, and not ${quote(line)}`);
    if (CONNECTION_HEADERS.test(name) || /^host$/i.test(name)) throw new OptionError(`cannot change ${name}`);
    return { name, value: parseHeaderValue(option, line.slice(line.indexOf(':') + 1).trim()) };
  });
}

export function setHeaders(given: Record<string, string>): FilterConfig {
  const { request, response, hsts } = readOptions(given, [], ['request', 'response', 'hsts']);
  if (hsts && !/^max-age=[ -~]{1,256}$/.test(hsts))
    throw new OptionError('needs a value such as max-age=31536000 in hsts');
  return {
    type: 'SetHeaders',
    request: fieldsOf('request', request),
    response: fieldsOf('response', response),
    ...(hsts && { hsts }),
  };
}
