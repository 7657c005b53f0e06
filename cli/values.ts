// Parsers for flags' values.
import { InvalidArgumentError } from 'commander';
import { isToken, tokenList } from '../gateway/engine/headers.ts';
import { DEFAULT_LIMITS, type Limits } from '../gateway/services/limits.ts';
import { parseDuration, parseQuantity } from '../operator/api/units.ts';

export interface HostPort {
  host: string;
  port: number;
}

function refuse(expected: string): never {
  throw new InvalidArgumentError(`It must be ${expected}.`);
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    return value >= least && value <= most ? value : refuse(`a whole number from ${least} to ${most}`);
  };
}

export function duration(text: string): number {
  return parseDuration(text) ?? refuse('a duration such as 500ms, 30s or 1h');
}

export function size(text: string): number {
  return parseQuantity(text) ?? refuse('a size such as 4096, 64Ki or 1Gi');
}

/** For the variable of a flag that takes no value. */
export function isOn(variable: string, text: string): boolean {
  if (/^(true|on|yes|1)$/i.test(text.trim())) return true;
  if (/^(false|off|no|0|)$/i.test(text.trim())) return false;
  throw new Error(`${variable} must be true or false, not ${JSON.stringify(text)}`);
}

export function address(text: string): HostPort {
  const [, bracketed, host = bracketed, port] = /^(?:\[(.+)\]|([^:/]+)):(\d{1,5})$/.exec(text) ?? [];
  return host !== undefined && Number(port) <= 65_535 ? { host, port: Number(port) } : refuse('HOST:PORT');
}

/** In lower case. */
export function headerNames(text: string): string[] {
  const names = tokenList(text);
  return names.every(isToken) ? names : refuse('header names with commas between');
}

/** Parses one `name=value`, or several with commas between, and merges them into the limits from earlier flags. */
export function limit(text: string, given: Partial<Limits> = {}): Partial<Limits> {
  const limits = { ...given };
  for (const setting of text.split(',')) {
    const [name = '', value = ''] = setting.split('=');
    if (!Object.hasOwn(DEFAULT_LIMITS, name))
      refuse(`NAME=VALUE, for one of ${Object.keys(DEFAULT_LIMITS).join(', ')}`);
    limits[name as keyof Limits] = (name.endsWith('Timeout') ? duration(value) : size(value)) || refuse('more than 0');
  }
  return limits;
}
