import type { IncomingMessage } from 'node:http';
import { hostOf } from '../../engine/authority.ts';

/** Why a request is forbidden, if it is. */
export type Guard = (request: IncomingMessage) => string | undefined;

export const refuseRemotePeers: Guard = ({ socket }) =>
  /^(?:(?:::ffff:)?127\.|::1$)/.test(socket.remoteAddress ?? '')
    ? undefined
    : 'This route answers only from inside the pod: use `kubectl port-forward`';

/** Against CSRF: browsers put Origin on every POST, from a form or a script, and no web page needs these routes. */
export const refuseBrowsers: Guard = ({ headers }) =>
  headers.origin === undefined && headers['sec-fetch-site'] === undefined
    ? undefined
    : 'A web page may not use this route: use `hopgate purge`, `hopgate usage` or curl';

/** Against DNS rebinding: a page can point its own name at this address, and then read it as same-origin. */
export const refuseNames: Guard = ({ headers }) =>
  /^(?:localhost|[\d.]+|\[.*\])$/.test(hostOf(headers.host ?? ''))
    ? undefined
    : 'Ask this server by IP address or as localhost';

export const refuseRebinding: Guard = (request) =>
  request.headers['user-agent']?.startsWith('Mozilla/') ? refuseNames(request) : undefined;

/** Another site may link to the page, as it cannot read what opens. It may fetch nothing, as a fetch starts the recording. */
const refuseCrossSite: Guard = ({ headers, url }) => {
  const isLinkToPage = url === '/' && headers['sec-fetch-dest'] === 'document';
  const site = headers['sec-fetch-site'] ?? 'none';
  const isOwnOrigin = headers.origin === undefined || headers.origin === `http://${headers.host}`;
  return isLinkToPage || (isOwnOrigin && (site === 'none' || site === 'same-origin'))
    ? undefined
    : 'Another site may not use the status page';
};

/** The status page shows clients' requests, so it is served only to loopback, wherever the admin server listens. */
export const refuseOtherSites: Guard = (request) =>
  refuseRemotePeers(request) ?? refuseNames(request) ?? refuseCrossSite(request);
