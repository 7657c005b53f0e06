import { holds } from './cel.ts';
import { describeValue, scalarFault } from './scalars.ts';
import { type Fault, type FieldPath, isObject, quote, type Schema } from './schema.ts';
import { closest, didYouMean } from './suggest.ts';

const MAX_FAULTS = 100;

/**
 * Does to a value what the API server does under strict field validation: drops nulls, applies defaults, checks the
 * schema and then its CEL rules. The input is left as it is.
 */
export function validate(schema: Schema, input: unknown): { value: unknown; faults: Fault[] } {
  const walk = new Walk();
  return { value: walk.visit(schema, input), faults: walk.faults };
}

class Walk {
  readonly faults: Fault[] = [];
  readonly #field: FieldPath = [];
  /**
   * Counts values of the wrong size or type. The CEL rules of their parents are skipped: they could be slow, and would
   * only repeat the fault.
   */
  #misshapen = 0;

  visit(schema: Schema, input: unknown): unknown {
    const misshapen = this.#misshapen;
    const faults = this.faults.length;
    const value = this.#shape(schema, input);
    const rules = schema['x-kubernetes-validations'];
    if (!rules || this.#misshapen > misshapen) return value;
    const soundSoFar = this.faults.length === faults;
    for (const { rule, message, fieldPath } of rules) {
      const verdict = holds(rule, value);
      if (verdict === false || (verdict === undefined && soundSoFar)) {
        this.#report(message, ...(fieldPath?.split('.').slice(1) ?? []));
      }
    }
    return value;
  }

  #shape(schema: Schema, input: unknown): unknown {
    if (schema.type === 'object') {
      if (isObject(input)) return schema.properties ? this.#object(schema, input) : this.#map(schema, input);
      this.#refuse(`must be a map, not ${describeValue(input)}`);
    } else if (schema.type === 'array') {
      if (Array.isArray(input)) return this.#list(schema, input);
      this.#refuse(`must be a list, not ${describeValue(input)}`);
    } else {
      const fault = scalarFault(schema, input);
      if (fault) this.#refuse(fault);
    }
    return input;
  }

  #object(schema: Schema, input: Record<string, unknown>): unknown {
    const { properties = {}, required } = schema;
    const misspelt = schema['x-kubernetes-preserve-unknown-fields'] ? [] : this.#unknownFields(properties, input);
    const value: Record<string, unknown> = {};
    for (const name in properties) {
      const property = properties[name] as Schema;
      const given = input[name] ?? property.default;
      if (given !== undefined) value[name] = this.#child(name, property, given);
      else if (required?.includes(name) && !misspelt.includes(name)) this.#report('is required', name);
    }
    return value;
  }

  /** Returns the fields that were probably meant. */
  #unknownFields(properties: Record<string, Schema>, input: Record<string, unknown>): string[] {
    const meant: string[] = [];
    for (const name in input) {
      if (Object.hasOwn(properties, name) || input[name] === undefined) continue;
      const names = Object.keys(properties);
      const nearest = closest(name, names);
      if (nearest) {
        meant.push(nearest);
        this.#misshapen++;
      }
      const holder = names.find((parent) => {
        const inner = properties[parent]?.items ?? properties[parent];
        return Object.hasOwn(inner?.properties ?? {}, name);
      });
      const otherwise = holder ? `; it belongs under "${holder}"` : `; the fields here are ${names.join(', ')}`;
      this.#report(`unknown field${didYouMean(name, names) || otherwise}`, name);
    }
    return meant;
  }

  #map(schema: Schema, input: Record<string, unknown>): unknown {
    const { additionalProperties: member, minProperties, maxProperties } = schema;
    const entries = Object.entries(input).filter(([, value]) => value !== null && value !== undefined);
    if (!member || !this.#fits(entries.length, minProperties, maxProperties)) return input;
    return Object.fromEntries(entries.map(([key, value]) => [key, this.#child(key, member, value)]));
  }

  #list(schema: Schema, input: unknown[]): unknown {
    if (!this.#fits(input.length, schema.minItems, schema.maxItems)) return input;
    const misshapen = this.#misshapen;
    const items = input.map((item, index) => this.#child(index, schema.items ?? {}, item));
    const listType = schema['x-kubernetes-list-type'] ?? 'atomic';
    if (listType === 'atomic' || this.#misshapen > misshapen) return items;
    const keys = schema['x-kubernetes-list-map-keys'];
    const seen = new Set<string>();
    for (const [index, item] of items.entries()) {
      const parts = keys && isObject(item) ? keys.map((key) => item[key]) : [item];
      const identity = JSON.stringify(parts);
      if (seen.has(identity)) this.#report(`repeats ${parts.map(quote).join(', ')}`, index);
      seen.add(identity);
    }
    return items;
  }

  #fits(size: number, least = 0, most = Infinity): boolean {
    if (size < least) this.#refuse(least === 1 ? 'must not be empty' : `must have at least ${least} entries`);
    if (size > most) this.#refuse(`must have at most ${most} entries, not ${size}`);
    return size >= least && size <= most;
  }

  #child(step: string | number, schema: Schema, input: unknown): unknown {
    this.#field.push(step);
    const value = this.visit(schema, input);
    this.#field.pop();
    return value;
  }

  #refuse(message: string): void {
    this.#misshapen++;
    this.#report(message);
  }

  #report(message: string, ...below: FieldPath): void {
    if (this.faults.length < MAX_FAULTS) this.faults.push({ field: [...this.#field, ...below], message });
  }
}
