import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isToken } from '../../../../gateway/engine/headers.ts';
import { parseHead } from '../../../../gateway/protocols/http1/head.ts';
import { DEFAULT_LIMITS } from '../../../../gateway/services/limits.ts';

const CHARACTERS = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte));
const headWith = (field) => Buffer.from(`GET / HTTP/1.1\r\nFirst: a\r\n${field}\r\n\r\n`, 'latin1');
const parse = (bytes, end = bytes.length) => parseHead(bytes, 0, end, true, DEFAULT_LIMITS, 'crlf');
const read = (field) => parse(headWith(field)).headers.fields.slice(4);
const replaced = (text, at, character) => text.slice(0, at) + character + text.slice(at + 1);

test('a control character is found anywhere in a value, and any other byte is kept', () => {
  for (const character of CHARACTERS) {
    for (let at = 1; at <= 8; at++) {
      const value = replaced('~ ~~ ~~~ ~', at, character);
      const isControl = character === '\x7f' || (character < ' ' && character !== '\t');
      if (isControl) assert.throws(() => read(`Name: ${value}`), /control character|bare/);
      else assert.deepEqual(read(`Name: ${value}`), ['Name', value]);
    }
  }
});

test('a name that is expected is not taken for one that differs in a byte, is longer, or has not all come', () => {
  for (const expected of ['Ab', 'Abc', 'Abcd', 'Abcdefg', 'Abcdefghij']) {
    const whole = headWith(`${expected}: v`);
    for (let at = 0; at <= expected.length; at++) {
      for (const character of CHARACTERS.filter((each) => each !== ':' && each !== '\r')) {
        parse(whole);
        const name = replaced(expected, at, character);
        if (isToken(name)) assert.deepEqual(read(`${name}: v`), [name, 'v']);
        else assert.throws(() => read(`${name}: v`));
      }
    }
    parse(whole);
    for (let end = 0; end < whole.length; end++) assert.equal(parse(whole, end), undefined);
  }
});
