import { readLatin1 } from '../../wire/internals.ts';

/** The length of each byte's code and then of EOS, in base 32 (RFC 7541 appendix B). The code is canonical, so these fix it. */
const CODE_LENGTHS =
  'dnsssssssoussussssssssusssssssss6aacd68baa8b8666555666666678f6ca' +
  'd67777777777777777777777878djde6f56565666577666567655677777fbeds' +
  'kmkkmmmnmnnnnnonoomnonnnnlmnmnnomlkmmnnlnmmolmnnllmlnmnnkmmmnmmn' +
  'qqkjmnmpqqqrrqopjlqrrqrollqqsrrrkoklmllnmmppooqnqrqqrrrrrsrrrrrq' +
  'u';
const EOS = 256;
const SHORTEST_CODE_BITS = 5;
const MAX_PADDING_BITS = 7;

// A step is what four bits do: the node that they lead to, the byte that they complete, and these flags.
const EMITS = 1 << 16;
const FAILS = 1 << 17;
const MAY_END = 1 << 18;

/** Each inner node's two children. A leaf is its symbol, complemented. */
function codeTree(): number[][] {
  const symbols = [...CODE_LENGTHS].map((digit, symbol) => ({ symbol, length: Number.parseInt(digit, 32) }));
  const tree: number[][] = [[]];
  let [code, previous] = [0, 0];
  for (const { symbol, length } of symbols.sort((a, b) => a.length - b.length)) {
    code <<= length - previous;
    previous = length;
    let node = tree[0] as number[];
    for (let bit = length - 1; bit > 0; bit--) {
      const side = (code >> bit) & 1;
      node[side] ??= tree.push([]) - 1;
      node = tree[node[side]] as number[];
    }
    node[code++ & 1] = ~symbol;
  }
  return tree;
}

/** By node, then by four bits. */
function stepTable(): Int32Array {
  const tree = codeTree();
  const child = (node: number, side: number): number => tree[node]?.[side] as number;
  const paddings = [0];
  while (paddings.length <= MAX_PADDING_BITS) paddings.push(child(paddings.at(-1) as number, 1));
  return new Int32Array(tree.length * 16).map((_, index) => {
    let [node, step] = [index >> 4, 0];
    for (let bit = 3; bit >= 0; bit--) {
      node = child(node, (index >> bit) & 1);
      if (node < 0) [node, step] = [0, ~node === EOS ? FAILS : EMITS | (~node << 8)];
    }
    return step | node | (paddings.includes(node) ? MAY_END : 0);
  });
}

let steps: Int32Array | undefined;
const SCRATCH = Buffer.allocUnsafeSlow(8192);

/** Latin-1 text, or undefined where the bytes have EOS or are not padded as section 5.2 says. */
export function decodeHuffman(buffer: Buffer, start: number, end: number): string | undefined {
  steps ??= stepTable();
  const table = steps;
  const most = Math.ceil(((end - start) * 8) / SHORTEST_CODE_BITS);
  const output = most <= SCRATCH.length ? SCRATCH : Buffer.allocUnsafe(most);
  let step = MAY_END;
  let seen = 0;
  let size = 0;
  for (let at = start; at < end; at++) {
    const byte = buffer[at] as number;
    const first = table[((step & 0xff) << 4) | (byte >> 4)] as number;
    step = table[((first & 0xff) << 4) | (byte & 15)] as number;
    if (first & EMITS) output[size++] = first >> 8;
    if (step & EMITS) output[size++] = step >> 8;
    seen |= first | step;
  }
  return seen & FAILS || !(step & MAY_END) ? undefined : readLatin1(output, 0, size);
}
