import { redactUrl } from '../redact.ts';

const MAX_TEXT = 200;

export function short(value: unknown): string {
  const text = String(value);
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
}

/** Any parameter may be a signature or a session, whatever its name, so none is shown. */
export function withoutParameters(path: unknown): string {
  return short(redactUrl(String(path)).replace(/([?#]).*|(;)[^/?#]*/gs, '$1$2…'));
}
