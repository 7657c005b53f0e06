const because = (reason, ids) => Object.fromEntries(ids.map((id) => [id, reason]));

/** The cases of the 2021 edition that Hopgate fails, each with what overrules it. The edition is older than RFC 9111. */
export const EXEMPTIONS = {
  ...because('RFC 9111 section 5.1: an invalid Age is ignored; the case expects it to make the response stale', [
    'age-parse-nonnumeric',
    'age-parse-negative',
    'age-parse-float',
    'age-parse-parameter',
    'age-parse-numeric-parameter',
  ]),
  ...because('RFC 9111 section 5.1: of several Age values the first is used', [
    'age-parse-prefix-twoline',
    'age-parse-dup-0',
    'age-parse-dup-0-twoline',
    'age-parse-dup-old',
  ]),
  ...because("RFC 9111 section 5.2.2.2 asks for an error; the case looks for the origin's headers on it", [
    'stale-close-must-revalidate',
    'stale-close-proxy-revalidate',
    'stale-close-no-cache',
    'stale-close-s-maxage=2',
  ]),
  ...because('RFC 9111 section 4.3.4: a 304 with another strong validator must not update the stored response', [
    '304-etag-update-response-ETag',
  ]),
  ...because('RFC 9111 section 4.3.2: with no Last-Modified the Date counts, and it is later than the condition', [
    'conditional-lm-fresh-no-lm',
  ]),
  ...because(
    'RFC 9111 section 3.3 leaves partial responses optional; parts are stored in blocks of 1 MiB, and these are of 10 bytes',
    [
      'partial-store-partial-reuse-partial',
      'partial-store-partial-reuse-partial-byterange',
      'partial-store-partial-reuse-partial-absent',
      'partial-store-partial-reuse-partial-suffix',
      'partial-store-partial-complete',
    ],
  ),
  ...because("No RFC overrules it: one caller's response reaches another only by public or s-maxage", [
    'other-authorization-must-revalidate',
    'other-cookie',
    'other-set-cookie',
  ]),
  ...because('No RFC overrules it: Set-Cookie is left out by choice, against the leak of RFC 9111 section 7.3', [
    'headers-store-Set-Cookie',
    '304-etag-update-response-Set-Cookie',
  ]),
};
