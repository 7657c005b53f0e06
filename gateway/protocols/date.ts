let text: string | undefined;

/** The value for a Date header, made at most once a second. */
export function httpDate(): string {
  if (text === undefined) {
    const now = new Date();
    text = now.toUTCString();
    setTimeout(() => {
      text = undefined;
    }, 1000 - now.getMilliseconds()).unref();
  }
  return text;
}
