import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MAX_HELLO_BYTES, parseClientHello } from '../../../../gateway/server/listen/client-hello.ts';
import { helloFor, inRecords } from '../../../support/relays.ts';

const vector = (size, ...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const length = Buffer.alloc(size);
  length.writeUIntBE(body.length, 0, size);
  return Buffer.concat([length, body]);
};
const names = (...all) =>
  Buffer.concat([Buffer.from([0, 0]), vector(2, vector(2, ...all.flatMap((name) => [[0], vector(2, name)])))]);

function hello(...extensions) {
  const fixed = [Buffer.alloc(34), vector(1), vector(2, [0x13, 1]), vector(1, [0])];
  const message = vector(3, ...fixed, ...(extensions.length > 0 ? [vector(2, ...extensions)] : []));
  return Buffer.concat([Buffer.from([22, 3, 1]), vector(2, [1], message)]);
}

test("OpenSSL's hello gives its name in records of any size, and nothing before its last byte", async () => {
  const whole = await helloFor('DB.example.com');
  for (const size of [1, 2, 3, 5, 100, 10_000]) {
    const bytes = inRecords(whole, size);
    for (let end = 0; end < bytes.length; end += size === 1 ? 7 : 1)
      assert.equal(parseClientHello(bytes.subarray(0, end)), undefined);
    assert.equal(parseClientHello(bytes).serverName, 'DB.example.com');
  }
  assert.equal(parseClientHello(Buffer.concat([whole, Buffer.from('early data')])).serverName, 'DB.example.com');
});

test('a hello may have no name, and no extensions', async () => {
  assert.equal(parseClientHello(await helloFor(undefined)).serverName, '');
  assert.equal(parseClientHello(hello()).serverName, '');
});

test('what is not one bounded hello with one name is refused, with the reason', () => {
  const padding = (length) => Buffer.concat([Buffer.from([0, 21]), vector(2, Buffer.alloc(length))]);
  assert.equal(parseClientHello(hello(padding(16_000), names('a.test'))).serverName, 'a.test');
  for (const [bytes, reason] of [
    [Buffer.from('G'), /did not begin with a TLS handshake/],
    [Buffer.from([22, 3, 1, 0, 0]), /empty record/],
    [Buffer.from([22, 3, 1, 0, 4, 2, 0, 0, 0]), /not a ClientHello/],
    [Buffer.from([22, 3, 1, 255, 255]), /longer than 16384/],
    [Buffer.from([22, 3, 1, 0, 4, 1, 1, 0, 0]), /longer than 16384/],
    [inRecords(hello(padding(3000)), 1).subarray(0, MAX_HELLO_BYTES + 6), /longer than 16384/],
    [hello(names('a.test', 'b.test')), /one valid server name/],
    [hello(names('a.test'), names('b.test')), /one valid server name/],
    [hello(names('a.test:443')), /one valid server name/],
    [hello(names('a\n.test')), /one valid server name/],
    [hello(names('')), /one valid server name/],
    [hello([0, 0, 0, 9, 0]), /is not valid/],
  ])
    assert.throws(() => parseClientHello(bytes), reason);
});

test('no change to one byte of a hello makes it fail for a reason that it does not name', async () => {
  const whole = await helloFor('db.example.com');
  for (let at = 0; at < whole.length; at++) {
    for (const value of [0, 1, 127, 255]) {
      try {
        assert.match(parseClientHello(Buffer.from(whole).fill(value, at, at + 1))?.serverName ?? '', /^[\w.-]*$/);
      } catch (error) {
        assert.match(error.message, /^Its? /);
      }
    }
  }
});
