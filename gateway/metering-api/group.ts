// The API has the paths of a Kubernetes API group, so that an API server can stand in front of it.
export const GROUP = 'metering.hopgate.io';
export const VERSION = 'v1alpha1';
export const ROOT = `/apis/${GROUP}/${VERSION}`;
