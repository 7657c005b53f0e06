const NOT_ASCII = /[\u0080-\uffff]/;

/** Config holds Unicode and a header holds one character per byte. This is the text as UTF-8 on the wire. */
export function toFieldValue(text: string): string {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
}

export function fromFieldValue(value: string): string {
  return NOT_ASCII.test(value) ? Buffer.from(value, 'latin1').toString() : value;
}
