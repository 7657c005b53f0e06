import protobuf from 'protobufjs';

/**
 * The fields of envoy.service.auth.v3 that are used, by their numbers there. An enum is read as its number, and text
 * that goes into a header or a body as its bytes.
 */
const { root } = protobuf.parse(`
  syntax = "proto3";

  message CheckRequest { AttributeContext attributes = 1; }
  message AttributeContext { Peer source = 1; Peer destination = 2; Request request = 4; TlsSession tls_session = 12; }
  message Peer { Address address = 1; }
  message Address { SocketAddress socket_address = 1; }
  message SocketAddress { string address = 2; uint32 port_value = 3; }
  message TlsSession { string sni = 1; }
  message Request { Timestamp time = 1; HttpRequest http = 2; }
  message Timestamp { int64 seconds = 1; int32 nanos = 2; }
  message HttpRequest {
    string id = 1; string method = 2; map<string, string> headers = 3; string path = 4; string host = 5;
    string scheme = 6; int64 size = 9; string protocol = 10; string body = 11; bytes raw_body = 12;
  }

  message CheckResponse { Code status = 1; Denied denied_response = 2; Ok ok_response = 3; Denied error_response = 5; }
  message Code { int32 code = 1; }
  message Denied { Code status = 1; repeated HeaderOption headers = 2; bytes body = 3; }
  message Ok {
    repeated HeaderOption headers = 2; repeated string headers_to_remove = 5;
    repeated HeaderOption response_headers_to_add = 6;
    repeated QueryParameter query_parameters_to_set = 7; repeated string query_parameters_to_remove = 8;
  }
  message HeaderOption { Header header = 1; Flag append = 2; int32 append_action = 3; }
  message Header { string key = 1; bytes value = 2; bytes raw_value = 3; }
  message Flag { bool value = 1; }
  message QueryParameter { string key = 1; string value = 2; }
`);

const CHECK_REQUEST = root.lookupType('CheckRequest');
const CHECK_RESPONSE = root.lookupType('CheckResponse');

/** The library gives an empty array for bytes that were left out. */
type Bytes = Uint8Array | never[];

export interface HeaderOption {
  header: { key: string; value: Bytes; rawValue: Bytes } | null;
  append: { value: boolean } | null;
  appendAction: number;
}

export interface DeniedResponse {
  status: { code: number } | null;
  headers: HeaderOption[];
  body: Bytes;
}

export interface OkResponse {
  headers: HeaderOption[];
  headersToRemove: string[];
  responseHeadersToAdd: HeaderOption[];
  queryParametersToSet: { key: string; value: string }[];
  queryParametersToRemove: string[];
}

export interface CheckResponse {
  status: { code: number } | null;
  deniedResponse: DeniedResponse | null;
  okResponse: OkResponse | null;
  errorResponse: DeniedResponse | null;
}

/** A flag for compression, and the message's length. */
const PREFIX_BYTES = 5;

/** The body of a gRPC call. */
export function encodeCheckRequest(attributes: object): Buffer {
  const message = CHECK_REQUEST.encode({ attributes }).finish();
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** Throws unless the body is exactly one message. No compression was offered, so none is read. */
export function decodeCheckResponse(body: Buffer): CheckResponse {
  if (body.length < PREFIX_BYTES || body[0] !== 0 || body.readUInt32BE(1) !== body.length - PREFIX_BYTES)
    throw new Error('the body is not one uncompressed gRPC message');
  return CHECK_RESPONSE.decode(body.subarray(PREFIX_BYTES)) as unknown as CheckResponse;
}
