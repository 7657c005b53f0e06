import ipaddr from 'ipaddr.js';

/** An address, and how many of its bits count. */
export type Network = [ipaddr.IPv4 | ipaddr.IPv6, number];

/** An address, which is a network of one, or `network/length`. */
export function parseNetwork(text: string): Network | undefined {
  const [written = '', length] = text.split('/');
  if (!ipaddr.isValid(written)) return undefined;
  const address = ipaddr.process(written);
  const bits = address.kind() === 'ipv4' ? 32 : 128;
  // An IPv4 network may be written in its IPv6-mapped form.
  const unmapped = Number(length) - (bits === 32 && written.includes(':') ? 96 : 0);
  return [address, /^\d+$/.test(length ?? '') && unmapped >= 0 && unmapped <= bits ? unmapped : bits];
}

/** Whether either lies within the other. */
export function overlap(a: Network, b: Network): boolean {
  return a[0].kind() === b[0].kind() && a[0].match(b[0] as never, Math.min(a[1], b[1]));
}
