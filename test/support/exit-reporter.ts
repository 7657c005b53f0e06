export const REPORTERS = ['spec', import.meta.url].flatMap((reporter) => [
  `--test-reporter=${reporter}`,
  '--test-reporter-destination=stdout',
]);

/** Says, last of all, how a file's process ended where it failed outside any test. `spec` says only "test failed". */
export default async function* exitReporter(events) {
  const printed = new Map();
  const reports = [];
  for await (const { type, data } of events) {
    if (type === 'test:stderr' || type === 'test:diagnostic') {
      printed.set(data.file, `${printed.get(data.file) ?? ''}${data.message.trimEnd()}\n`.slice(-4096));
    }
    const { exitCode, signal } = (type === 'test:fail' && data.details.error) || {};
    if (exitCode || signal) reports.push([data.file, signal ?? `code ${exitCode}`]);
  }
  for (const [file, ending] of reports) yield `\n${file} ended with ${ending}\n${printed.get(file) ?? ''}`;
}
