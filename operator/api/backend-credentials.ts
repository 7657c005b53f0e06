// The fields of a BackendPolicy by which the gateway proves itself to a backend.
import type { Rule } from './schema.ts';

export const credentialFields = {};

/** CEL rules on the whole spec. */
export const credentialRules: Rule[] = [];
