/**
 * The checksum headers of RFC 9530 and its forerunners, and of the object stores and registries whose clients check
 * them.
 */
const CONTENT_CHECKSUM =
  /^(?:content-(?:md5|digest)|x-amz-checksum-.*|x-goog-hash|x-ms-content-crc64|x-checksum(?:-.*)?|x-(?:oss|cos)-hash-crc64ecma|x-bz-content-sha1)$/;

/** Whether a client may check the message's bytes against that header, which is then wrong for any other range. */
export function isContentChecksum(name: string): boolean {
  return CONTENT_CHECKSUM.test(name);
}
