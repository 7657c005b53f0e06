// Responses that stray from RFC 9112's grammar. Each would be a 200 with the body "hello".
const CHUNKED = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n';
const CHUNKED_LF = 'HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n';
const sized = (size, last = '0') => `${CHUNKED}${size}\r\nhello\r\n${last}\r\n\r\n`;

export const ONE_READING = {
  'a space after a chunk size': sized('5 '),
  'spaces and tabs after a chunk size': sized('5  \t ', '0\t '),
  'a space before an extension': sized('5 ;a=b'),
  'spaces within and after an extension': sized('5; a = "b c" ; d '),
  'an empty extension': sized('5;'),
  'many zeros before a chunk size': sized(`${'0'.repeat(20)}5`),
  'a head in bare LFs': 'HTTP/1.1 200 OK\nContent-Length: 5\nX-A: b \n\nhello',
  'a head in bare LFs, and chunks in CRLFs': `${CHUNKED_LF}5\r\nhello\r\n0\r\n\r\n`,
  'a head and chunks in bare LFs': `${CHUNKED_LF}2\nhe\n3 \nllo\n0\nX-T: 1\n\n`,
  'a 100 in bare LFs': 'HTTP/1.1 100 Continue\n\nHTTP/1.1 200 OK\nContent-Length: 5\n\nhello',
  'no reason phrase': 'HTTP/1.1 200\nContent-Length: 5\n\nhello',
  'a later minor version': 'HTTP/1.2 200 OK\r\nContent-Length: 5\r\n\r\nhello',
  'two Hosts': 'HTTP/1.1 200 OK\r\nHost: a\r\nHost: b\r\nContent-Length: 5\r\n\r\nhello',
  'spaces before the status': 'HTTP/1.1   200 OK\r\nContent-Length: 5\r\n\r\nhello',
};

export const DOUBTFUL = {
  'an LF among CRLFs': 'HTTP/1.1 200 OK\r\nX-A: b\nSet-Cookie: c\r\nContent-Length: 5\r\n\r\nhello',
  'a CRLF among LFs': 'HTTP/1.1 200 OK\nX-A: b\r\nSet-Cookie: c\nContent-Length: 5\n\nhello',
  'only the status line in LF': 'HTTP/1.1 200 OK\nContent-Length: 5\r\n\r\nhello',
  'only the status line in CRLF': 'HTTP/1.1 200 OK\r\nContent-Length: 5\n\nhello',
  'only the empty line in LF': 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\nhello',
  'only the empty line in CRLF': 'HTTP/1.1 200 OK\nContent-Length: 5\n\r\nhello',
  'a bare CR among LFs': 'HTTP/1.1 200 OK\nX-A: b\rc\nContent-Length: 5\n\nhello',
  'a folded header in LFs': 'HTTP/1.1 200 OK\nX-A: b\n c\nContent-Length: 5\n\nhello',
  'chunks in LFs after a head in CRLFs': `${CHUNKED}5\nhello\n0\n\n`,
  'chunks in both': `${CHUNKED_LF}5\nhello\r\n0\n\n`,
  'trailers in other line ends than their chunks': `${CHUNKED_LF}5\r\nhello\r\n0\r\nX-T: 1\n\n`,
  'a space within a chunk size': sized('0 5'),
  'a space before a chunk size': sized(' 5'),
  'a word after a chunk size': sized('5 x'),
  'only spaces for a chunk size': sized('5', ' '),
  'an open quote in an extension': sized('5 ;a="b'),
  'endless padding': sized(`5${' '.repeat(2000)}`),
};
