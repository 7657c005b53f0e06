// HAProxy's PROXY protocol, version 2, as a backend is sent it.
import ipaddr from 'ipaddr.js';

const SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const [LOCAL, PROXY] = [0x20, 0x21];
const [TCP_OVER_IPV4, TCP_OVER_IPV6] = [0x11, 0x21];

export interface SocketAddress {
  host: string;
  port: number;
}

/** For a connection that stands for no client, as a health check's does. */
export const OWN_CONNECTION: Buffer = Buffer.from([...SIGNATURE, LOCAL, 0, 0, 0]);

export function proxyHeader(source: SocketAddress, destination: SocketAddress): Buffer {
  const hosts = [source, destination].map(({ host }) => ipaddr.process(host.replace(/%.*/, '')));
  const isV4 = hosts.every((host) => host.kind() === 'ipv4');
  const fields = [
    ...hosts.flatMap((host) =>
      (!isV4 && host instanceof ipaddr.IPv4 ? host.toIPv4MappedAddress() : host).toByteArray(),
    ),
    ...[source, destination].flatMap(({ port }) => [port >> 8, port & 0xff]),
  ];
  return Buffer.from([...SIGNATURE, PROXY, isV4 ? TCP_OVER_IPV4 : TCP_OVER_IPV6, 0, fields.length, ...fields]);
}
