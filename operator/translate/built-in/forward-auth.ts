import type { FilterConfig } from '../../../gateway/config.ts';
import { DNS_NAME } from '../../api/scalars.ts';
import { permittedId } from '../reference-grant.ts';
import type { RuleContext } from '../rule-context.ts';
import { mayName, resolveBackend } from '../service.ts';
import { headerNames, OptionError, readOptions } from './options.ts';
import { fieldsOf } from './set-headers.ts';
import { parseTemplate, splitUrl } from './url-template.ts';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];
const SERVICE_NAME = /^([a-z][a-z0-9-]*)(?:\.([a-z0-9-]+)(\.svc(?:\.cluster\.local)?)?)?$/;

/**
 * The backend key for a URL's origin. A route may name a Service that it could send requests to, or a host on the
 * operator's allow-list. Permission is checked before any lookup, so that an error cannot reveal what another namespace
 * has.
 */
function backendAt({ world, route }: RuleContext, scheme: string, authority: string): string {
  const written = `${scheme}://${authority}`;
  if (!/^https?:\/\/[\w.:-]+$/.test(written) || !URL.canParse(written)) {
    throw new OptionError('needs an http or https URL with a valid host and port in url');
  }
  const url = new URL(written);
  const [host, port] = [url.hostname.replace(/\.$/, ''), Number(url.port || (scheme === 'https' ? 443 : 80))];
  const [, name, namespace = route.namespace, suffix] = SERVICE_NAME.exec(host) ?? [];
  const ref = name === undefined ? undefined : { group: '', kind: 'Service', name, namespace, port };
  const isGranted = ref !== undefined && permittedId(world, route, ref, []).finding === undefined;
  if (
    ref &&
    scheme === 'http' &&
    (isGranted || mayName(world, host)) &&
    world.find('Service', `${namespace}/${name}`)
  ) {
    const { value, finding } = resolveBackend(world, route, ref, [], true);
    if (finding) throw new OptionError(`cannot use its url: ${finding.message}`);
    return value;
  }
  if (!DNS_NAME.test(host) || !(mayName(world, host) || (isGranted && suffix !== undefined))) {
    const ways =
      "a Service of this namespace, one that a ReferenceGrant lets it use, or a host on the operator's ExternalName allow-list";
    throw new OptionError(`may not ask ${host}: its url must name ${ways}`);
  }
  return `${scheme}://${host}:${port}`;
}

function signInUrl(written: string, parameter: string): string {
  if (!/^[\w.-]+$/.test(parameter)) throw new OptionError("needs a query parameter's name in signInParameter");
  if (!splitUrl(written) && !written.startsWith('/')) throw new OptionError('needs a URL or a path in signIn');
  const [url = '', fragment] = written.split('#');
  if (
    url
      .split(/[?&]/)
      .slice(1)
      .some((pair) => pair.startsWith(`${parameter}=`))
  )
    return written;
  const wayBack = `${url.includes('?') ? '&' : '?'}${parameter}=$scheme://$http_host$escaped_request_uri`;
  return url + wayBack + (fragment === undefined ? '' : `#${fragment}`);
}

export function forwardAuth(given: Record<string, string>, context: RuleContext): FilterConfig {
  const options = readOptions(
    given,
    ['url'],
    ['method', 'headers', 'responseHeaders', 'signIn', 'signInParameter', 'requestRedirect'],
  );
  const { method = 'GET', signIn, signInParameter = 'rd', requestRedirect } = options;
  if (!METHODS.includes(method)) throw new OptionError(`needs one of ${METHODS.join(', ')} in method`);
  const url = splitUrl(options.url);
  if (url === undefined || url.rest.includes('#'))
    throw new OptionError('needs an http or https URL with no fragment in url');
  // The client controls a variable's value, so a host that has one is never dialled: the Gateway's own routes serve it.
  const backend = url.authority.includes('$')
    ? undefined
    : backendAt(context, url.scheme.replace(/^\$.*/, 'https'), url.authority);
  const target = parseTemplate(
    'url',
    /^[/$]/.test(url.rest) && !url.rest.startsWith('$is_args') ? url.rest : `/${url.rest}`,
  );
  return {
    type: 'ExternalAuth',
    protocol: 'HTTP',
    ...(backend && { backend }),
    path: '',
    allowedHeaders: [],
    allowedResponseHeaders: headerNames('responseHeaders', options.responseHeaders),
    maxBodySize: 0,
    forwardAuth: {
      method,
      authority: parseTemplate('url', url.authority),
      target,
      ...(options.headers && { headers: fieldsOf('headers', options.headers) }),
      ...(signIn && { signIn: parseTemplate('signIn', signInUrl(signIn, signInParameter)) }),
      ...(requestRedirect && { requestRedirect: parseTemplate('requestRedirect', requestRedirect) }),
    },
  };
}
