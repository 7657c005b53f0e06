// A backend for the guides. It answers with the headers that it was sent, one on each line.
import { createServer } from 'node:http';

const port = Number(process.env.PORT ?? 9001);

createServer((request, response) => {
  const lines = Object.entries(request.headers).map(([name, value]) => `${name}: ${value}\n`);
  response.writeHead(200, { 'Content-Type': 'text/plain' }).end(lines.join(''));
}).listen(port, '127.0.0.1', () => console.log(`echo listens on port ${port}`));
