import type { FilterConfig } from '../../../gateway/config.ts';
import { OptionError, readOptions } from './options.ts';
import { parseTemplate } from './url-template.ts';

const MAX_BODY_BYTES = 64 * 1024;

export function respond(given: Record<string, string>): FilterConfig {
  const options = readOptions(given, ['status'], ['location', 'body', 'contentType']);
  const { status, location, contentType = 'text/plain; charset=utf-8' } = options;
  if (!/^[2-5]\d\d$/.test(status)) throw new OptionError('needs a number from 200 to 599 in status');
  if (!/^[ -~]{1,256}$/.test(contentType)) throw new OptionError('needs a media type in contentType');
  const { body } = given;
  if (body && (Buffer.byteLength(body) > MAX_BODY_BYTES || ['204', '205', '304'].includes(status)))
    throw new OptionError(`can have a body of at most ${MAX_BODY_BYTES} bytes, and none with 204, 205 or 304`);
  // So that a path cannot name another host, as `/$args` would for `?/evil.example`.
  const url = location?.startsWith('/') && !location.startsWith('//') ? `$scheme://$http_host${location}` : location;
  return {
    type: 'Respond',
    status: Number(status),
    ...(url && { location: parseTemplate('location', url) }),
    ...(body && { body }),
    contentType,
  };
}
