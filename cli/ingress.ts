import type { Command } from 'commander';
import type { IngressOptions } from '../operator/translate/types.ts';

export interface IngressFlags {
  ingressClass?: string[];
  ingressGateway?: string;
}

export function addIngressOptions(command: Command, verb = 'serve'): void {
  command
    .option(
      '--ingress-class <name>',
      `${verb} the Ingresses of this class; repeatable`,
      (name: string, earlier: string[] = []) => [...earlier, ...name.split(',')],
    )
    .option('--ingress-gateway <namespace/name>', 'the Gateway for Ingresses, where it is not the first in the files');
}

export function ingressOptions({
  ingressClass: classes,
  ingressGateway: named,
}: IngressFlags): IngressOptions | undefined {
  return classes && { classes, ...(named && { gateway: named.includes('/') ? named : `default/${named}` }) };
}
