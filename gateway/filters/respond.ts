import type { FilterConfig } from '../config.ts';
import type { Filter } from '../engine/filter.ts';
import { HeaderList } from '../engine/headers.ts';
import { ownReply } from './own-reply.ts';
import { fill } from './url-template.ts';

/** The built-in filter `respond`, after nginx's `return`. */
export function respond({ status, location, body, contentType }: Extract<FilterConfig, { type: 'Respond' }>): Filter {
  const reply = ownReply('route_response', status);
  const bytes = body === undefined ? undefined : Buffer.from(body);
  return (request) => {
    const response = reply(new HeaderList());
    if (location !== undefined) response.headers.add('Location', fill(location, request));
    if (bytes !== undefined) response.headers.add('Content-Type', contentType);
    response.body = bytes;
    return response;
  };
}
