/** What a message's own fields never supply: those of RFC 9113 section 8.2.2, and the two that are written afresh. */
export const NOT_SENT: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
  'te',
  'host',
  'content-length',
]);
