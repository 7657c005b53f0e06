// Resources, backends and clients for TLS and TCP listeners.
import { once } from 'node:events';
import net from 'node:net';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { listen } from './http.ts';
import { record } from './raw.ts';

const GATEWAY_API = 'gateway.networking.k8s.io';

export const tcpListener = (port = 5432) => ({ name: 'tcp', port, protocol: 'TCP' });

/** Passthrough, unless it is given the name of a certificate's Secret. */
export function tlsListener(name, hostname, secret, port = 443) {
  const mode = secret ? { mode: 'Terminate', certificateRefs: [{ name: secret }] } : { mode: 'Passthrough' };
  return { name, port, protocol: 'TLS', ...(hostname && { hostname }), tls: mode };
}

/** To the Service of the same name, unless `backends` has others, as names or as references. */
export function tcpRoute(name, backends = [name]) {
  const backendRefs = backends.map((backend) => ({ port: 80, ...(backend.name ? backend : { name: backend }) }));
  return {
    apiVersion: `${GATEWAY_API}/v1`,
    kind: 'TCPRoute',
    metadata: { name, namespace: 'default' },
    spec: { parentRefs: [{ name: 'edge' }], rules: [{ backendRefs }] },
  };
}

export function tlsRoute(name, hostnames, backends = [name]) {
  const route = tcpRoute(name, backends);
  return { ...route, kind: 'TLSRoute', spec: { ...route.spec, hostnames } };
}

export function gatewayPolicy(kind, name, spec, sectionName?) {
  const targetRefs = [{ group: GATEWAY_API, kind: 'Gateway', name: 'edge', ...(sectionName && { sectionName }) }];
  return { apiVersion: 'hopgate.io/v1alpha1', kind, metadata: { name }, spec: { targetRefs, ...spec } };
}

/** A server that allows half-closed connections, and speaks TLS if given a certificate. It keeps its `sockets`. */
export async function startTcpBackend(t, serve, identity?) {
  const sockets = [];
  const onSocket = (socket) => {
    sockets.push(socket.on('error', () => {}));
    serve(socket);
  };
  const options = { allowHalfOpen: true, ...identity };
  const server = identity ? tls.createServer(options, onSocket) : net.createServer(options, onSocket);
  return { port: (await listen(t, server)).port, sockets };
}

/** Says its name first, as a mail or database server does, and then echoes. */
export function greets(name) {
  return (socket) => {
    socket.write(`${name}\n`);
    socket.pipe(socket);
  };
}

/** Rejects where the handshake fails. */
export async function connectTls(t, port, servername, options = {}) {
  const socket = tls.connect({ port, host: '127.0.0.1', servername, allowHalfOpen: true, ...options });
  t.after(() => socket.destroy());
  const peer = record(socket);
  await Promise.race([once(socket, 'secureConnect'), peer.ended.then(() => Promise.reject(new Error('Closed')))]);
  return peer;
}

/** The first line that a peer receives, or `refused` if it is closed without one. */
export function greeting(peer) {
  return new Promise((resolve) => {
    const check = () => peer.text.includes('\n') && resolve(peer.text.split('\n')[0]);
    peer.socket.on('data', check);
    check();
    peer.ended.then(() => resolve('refused'));
  });
}

/** The record with which OpenSSL opens a connection. */
export function helloFor(servername) {
  return new Promise((resolve) => {
    const socket = new Duplex({
      read() {},
      write(chunk) {
        resolve(Buffer.from(chunk));
        setImmediate(() => client.destroy());
      },
    });
    const client = tls.connect({ socket, servername }).on('error', () => {});
  });
}

/** The same handshake bytes, in records of that size. */
export function inRecords(record, size) {
  const parts = [];
  for (let at = 5; at < record.length; at += size) {
    const fragment = record.subarray(at, at + size);
    parts.push(Buffer.from([22, 3, 1, fragment.length >> 8, fragment.length & 255]), fragment);
  }
  return Buffer.concat(parts);
}
