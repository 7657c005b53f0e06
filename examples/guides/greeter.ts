// The gRPC service of docs/guides/grpc.md. With no arguments it serves, and `greeter.ts HOST:PORT [KEY]` calls it.
import { join } from 'node:path';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

const service = loadSync(join(import.meta.dirname, 'greeter.proto'))['demo.Greeter'] as grpc.ServiceDefinition;

function serve(port: string): void {
  const server = new grpc.Server();
  server.addService(service, {
    Greet(stream: grpc.ServerWritableStream<{ name: string }, { text: string }>) {
      for (const word of ['Hello', 'Goodbye']) stream.write({ text: `${word}, ${stream.request.name}` });
      stream.end();
    },
  });
  server.bindAsync(`127.0.0.1:${port}`, grpc.ServerCredentials.createInsecure(), (error) => {
    if (error) throw error;
    console.log(`greeter listens on port ${port}`);
  });
}

function call(address: string, key: string | undefined): void {
  const { path, requestSerialize, responseDeserialize } = service.Greet as grpc.MethodDefinition<
    object,
    { text: string }
  >;
  const client = new grpc.Client(address, grpc.credentials.createInsecure());
  const metadata = new grpc.Metadata();
  if (key !== undefined) metadata.set('x-api-key', key);
  const replies = client.makeServerStreamRequest(
    path,
    requestSerialize,
    responseDeserialize,
    { name: 'Ada' },
    metadata,
  );
  replies.on('data', ({ text }) => console.log(text));
  replies.on('error', (error) => console.log(error.message));
  replies.on('status', () => client.close());
}

const [address, key] = process.argv.slice(2);
if (address === undefined) serve(process.env.PORT ?? '9001');
else call(address, key);
