// The annotations that conversion did not read. One that may be a protection fails its Ingress closed, and the others
// warn.
import { type Annotations, type IngressFindings, NGINX } from './annotations.ts';

/** Unsupported protections, each with advice on what to write instead. */
const PROTECTIONS: [RegExp, string][] = [
  [
    /^(enable-modsecurity|enable-owasp-core-rules|modsecurity-snippet)$/,
    'Hopgate has no ModSecurity: put a firewall before it, or ask one by auth-url, and remove this',
  ],
  [/^auth-tls-match-cn$/, 'is not supported: have the backend check SSL-Client-Subject-DN, and remove this'],
  [
    /^auth-proxy-set-headers$/,
    'is not supported: set those headers with proxy_set_header in auth-snippet, and remove this',
  ],
  [/^global-rate-limit$/, 'is not supported: write a RateLimitDescriptor that targets the Ingress, and remove this'],
  [/^stream-snippet$/, 'is not supported: write a TCPRoute, and remove this'],
  [/-snippet$/, "is not supported: convert the Ingress, and say it with the route's filters or a filter of your own"],
];

/** Other controllers' ways to guard an Ingress. ingress-nginx never enforced them, so on its classes nothing is lost. */
const FOREIGN_PROTECTION =
  /^[\w.-]*(ingress|nginx|haproxy|traefik|konghq|projectcontour|apisix|higress)[\w.-]*\/.*(auth|jwt|(white|allow|deny|black|block)-?list|cidrs|security-groups|waf|middlewares|plugins|snippet|rate-?limit|limit-r)/;

const OFF = /^(|false|off|0)$/i;

export function reportUnread(annotations: Annotations, verdict: IngressFindings, isNginx: boolean): void {
  for (const [key, value] of annotations.unread) {
    const field = ['metadata', 'annotations', key];
    if (key.startsWith(NGINX)) {
      const [, advice] = PROTECTIONS.find(([name]) => name.test(key.slice(NGINX.length))) ?? [];
      if (advice === undefined) verdict.warn(field, 'has no effect in Hopgate', 'IgnoredAnnotation');
      else if (!OFF.test(value)) verdict.close(field, advice);
    } else if (FOREIGN_PROTECTION.test(key) && !OFF.test(value)) {
      const message = "is another controller's";
      if (isNginx) verdict.warn(field, `${message}, and protects nothing here`, 'IgnoredAnnotation');
      else verdict.close(field, `${message}: write a policy that targets the Ingress, and remove this`);
    }
  }
}
