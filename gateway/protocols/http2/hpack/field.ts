import { isFieldValue, keyOf, withoutOuterSpace } from '../../../engine/headers.ts';
import { type Role, roleOf } from '../../http1/names.ts';
import type { TableEntry } from './table.ts';

const LOWER_CASE_TOKEN = /^[!#$%&'*+\-.^_`|~0-9a-z]+$/;

/** A decoded field. It is checked once, however often the table supplies it again. */
export interface HeaderField extends TableEntry {
  readonly role: Role | 'pseudo' | 'invalid';
  /** The value as HTTP/1.1 would read it. Undefined where it has a character that no value may have. */
  readonly text: string | undefined;
}

function checked(name: string, role: HeaderField['role'], value: string): HeaderField {
  const text = role === 'pseudo' ? value : withoutOuterSpace(value);
  return { name, value, role, text: isFieldValue(value) ? text : undefined };
}

export function fieldOf(name: string, value: string): HeaderField {
  if (name.startsWith(':')) return checked(name, 'pseudo', value);
  return LOWER_CASE_TOKEN.test(name) ? checked(keyOf(name), roleOf(name), value) : checked(name, 'invalid', value);
}

export function withValue({ name, role }: HeaderField, value: string): HeaderField {
  return checked(name, role, value);
}
