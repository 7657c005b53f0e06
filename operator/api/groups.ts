export const GATEWAY_API = 'gateway.networking.k8s.io';
export const HOPGATE_API = 'hopgate.io';
export const HOPGATE_VERSION = 'v1alpha1';
export const NETWORKING_API = 'networking.k8s.io';
