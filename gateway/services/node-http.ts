/** An `import` of node:http reads all of its getters, and those load Node's fetch client: 75 ms and 5 MiB for nothing. */
export const { createServer, request, STATUS_CODES } = process.getBuiltinModule('node:http');
