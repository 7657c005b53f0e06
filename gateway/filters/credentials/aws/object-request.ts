// The request to an object store is built from an allow-list, so that it can only read or write one object.
import { tokenList } from '../../../engine/headers.ts';
import { percentEncode } from '../../../engine/readings.ts';
import type { Request } from '../../../engine/request.ts';

const OF_READS = ['range', 'if-range', 'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since'];
const OF_UPLOADS = [
  'content-type',
  'content-encoding',
  'content-language',
  'content-disposition',
  'content-md5',
  'cache-control',
  'expires',
  'if-match',
  'if-none-match',
];

/** `bucket.s3.region.amazonaws.com` and its kin. A VPC endpoint's name looks so too, but holds no bucket. */
const AWS_BUCKET_HOST = /^(?!(?:bucket\.)?vpce-).+\.s3(?:[.-][\w.-]+)?\.amazonaws\.com(?:\.cn)?(?::\d+)?$/i;

function reads({ method }: Request): boolean {
  return method === 'GET' || method === 'HEAD';
}

/** A test for the client's headers that are passed on to the store. */
export function objectHeadersOf(request: Request): (key: string) => boolean {
  const names = reads(request) ? OF_READS : OF_UPLOADS;
  return (key) => names.includes(key);
}

/**
 * Normalises the object's name in the path, and removes the query. Returns the reason if the request names no object.
 */
export function aimAtObject(request: Request, bucketInHost: boolean | undefined): string | undefined {
  const written = request.rawPath ?? request.path;
  // To the store these are slashes, so the object could lie under another route than the one that was matched.
  if (request.hop.via === 'client' && /%2f|%5c|\\/i.test(written))
    return 'The path has an escaped slash or a backslash';
  const name = written.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  // Some stores resolve dots, merge slashes, and read a backslash as a slash.
  const segments = name.slice(1).split(/[/\\]/);
  if (segments.includes('.') || segments.includes('..')) return 'The path has a dot segment';
  const least = (bucketInHost ?? AWS_BUCKET_HOST.test(request.authority)) ? 1 : 2;
  if (segments.length < least || segments[0] === '' || segments.at(-1) === '') return 'The path names no object';

  // Without its query, `DELETE ?tagging` would delete the object, and `GET ?versionId` would give another version.
  if (reads(request) ? new URLSearchParams(request.query).has('versionId') : request.query.length > 1)
    return 'The query cannot be passed on to the store';
  // That framing is announced in a header which is not passed on, so it would be stored as part of the object.
  if (tokenList(request.headers.get('content-encoding')).includes('aws-chunked'))
    return 'A body in aws-chunked encoding cannot be passed on to the store';

  request.rawPath = name.replace(/[^\w.~/-]/g, percentEncode);
  request.query = '';
  request.tunnel = undefined;
  return undefined;
}
