/** Those of RFC 9530 and before it, and those of the object stores and registries whose clients check them. */
const CONTENT_CHECKSUM =
  /^(?:content-(?:md5|digest)|x-amz-checksum-.*|x-goog-hash|x-ms-content-crc64|x-checksum(?:-.*)?|x-(?:oss|cos)-hash-crc64ecma|x-bz-content-sha1)$/;

/** Whether a client may hold that header against the bytes of the message. It is then false for any other part. */
export function isContentChecksum(name: string): boolean {
  return CONTENT_CHECKSUM.test(name);
}
