// Linux picks one of a port's listening sockets for each new connection, and a classic BPF program can pick in its place.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { libcFunction, SOL_SOCKET } from '../../services/memory/libc.ts';

const setsockopt = libcFunction(
  'int setsockopt(int, int, int, const sock_fprog *, int)',
  "A flood of connections cannot be kept apart, so other clients' may wait behind it",
  { sock_fprog: { len: 'ushort', filter: 'void *' } },
);
const [SO_ATTACH_REUSEPORT_CBPF, SOCK_FPROG_BYTES] = [51, 16];
/** From linux/filter.h: the operations, and where a load finds the IP header and a random number. */
const [LOAD, IF_EQUAL, MODULO, ADD, RETURN_IT] = [0x20, 0x15, 0x94, 0x04, 0x16];
const [IP_HEADER, RANDOM] = [-0x10_0000, -0x1000 + 56];

/** `skipped` is how many of the next are left out where a comparison fails. */
type Instruction = [operation: number, operand: number, skipped?: number];

function anySocket(first: number, count: number): Instruction[] {
  return [
    [LOAD, RANDOM],
    [MODULO, count],
    [ADD, first],
    [RETURN_IT, 0],
  ];
}

function ifFrom(address: string, then: Instruction[]): Instruction[] {
  const bytes = Buffer.from(ipaddr.parse(address).toByteArray());
  const source = IP_HEADER + (bytes.length === 4 ? 12 : 8);
  let program = then;
  for (let at = 0; at < bytes.length; at += 4) {
    program = [[LOAD, source + at], [IF_EQUAL, bytes.readInt32BE(at), program.length], ...program];
  }
  return program;
}

/** Sends new connections from those addresses to the first `apart` of a port's sockets, and all others to the rest. */
export function steer(descriptor: number, addresses: readonly string[], apart: number, sockets: number): void {
  // A packet has no zone, and a user's filter may have named a client by any text.
  const valid = addresses.map((address) => address.replace(/%.*/, '')).filter(isIP);
  const program = [
    ...valid.flatMap((address) => ifFrom(address, anySocket(0, apart))),
    // Also with no addresses, as a flood that has just ended has left its queues full.
    ...anySocket(apart, sockets - apart),
  ];
  const filter = Int32Array.from(
    program.flatMap(([operation, operand, skipped = 0]) => [operation | (skipped << 24), operand]),
  );
  setsockopt()(descriptor, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, { len: program.length, filter }, SOCK_FPROG_BYTES);
}
