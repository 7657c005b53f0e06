import type { IncomingMessage } from 'node:http';
import { hostOf } from '../../engine/authority.ts';

/** Why a request is forbidden, if it is. */
export type Guard = (request: IncomingMessage) => string | undefined;

export const refuseRemotePeers: Guard = ({ socket }) =>
  /^(?:(?:::ffff:)?127\.|::1$)/.test(socket.remoteAddress ?? '')
    ? undefined
    : 'This route answers only from inside the pod: use `kubectl port-forward`';

/** Browsers put Origin on every POST, from a form or a script, and no page has any business here. */
export const refuseBrowsers: Guard = ({ headers }) =>
  headers.origin === undefined && headers['sec-fetch-site'] === undefined
    ? undefined
    : 'A web page may not use this route: use `hopgate purge`, `hopgate usage` or curl';

/** A page can point its own DNS name at this address, and then read what it serves as same-origin. */
export const refuseRebinding: Guard = ({ headers }) => {
  const isAddress = /^(?:localhost|[\d.]+|\[.*\])$/.test(hostOf(headers.host ?? ''));
  return isAddress || !headers['user-agent']?.startsWith('Mozilla/')
    ? undefined
    : 'In a browser, open this page by IP address or as localhost';
};
