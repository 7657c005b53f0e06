import type { Resource } from '../translate/types.ts';
import type { ApiResource } from './kinds.ts';

/** Drops what is large and never read, and adds the type that the items of a list leave out. */
export function trim(received: Resource, { kind, apiVersion }: ApiResource): Resource {
  const { managedFields: _, ...metadata } = received.metadata as Resource['metadata'] & { managedFields?: unknown };
  const { binaryData: __, ...rest } = received;
  delete metadata.annotations?.['kubectl.kubernetes.io/last-applied-configuration'];
  return { ...rest, apiVersion, kind, metadata };
}
