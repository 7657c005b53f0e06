import { z } from 'zod';
import { endToEndHeader, namespaceName, objectName, quantityUpTo, rules, targetRefs } from './fields.ts';

const follow = z.object({
  statusCodes: z
    .array(z.literal([301, 302, 303, 307, 308]))
    .min(1)
    .max(5)
    .meta({ 'x-kubernetes-list-type': 'set' })
    .default([302])
    .describe('The statuses to follow.'),
  onFailure: z
    .enum(['PassThrough', 'Reject'])
    .default('PassThrough')
    .describe(
      'When a redirect cannot be followed: send it to the client, or answer 500 and keep its Location private.',
    ),
  preserveMethod: z
    .boolean()
    .default(false)
    .describe('Keep POST and its body on 301 and 302, where browsers send GET.'),
});

const handoff = z.object({
  header: endToEndHeader.default('X-Accel-Redirect').describe('The response header that holds the target.'),
  action: z
    .enum(['Follow', 'PassThrough', 'Reject'])
    .default('Follow')
    .describe('Serve the target, pass the header on to a proxy in front, or answer 500.'),
});

const routeRef = z.object({
  name: objectName.describe('The name of the route.'),
  namespace: namespaceName
    .optional()
    .describe("Its namespace. Unset: the policy's. Another namespace must allow this with a ReferenceGrant."),
});

export const internalRedirectPolicy = z
  .object({
    targetRefs,
    follow: follow
      .optional()
      .describe("Follow the backend's ordinary redirects. `{}` turns this on with the defaults."),
    handoff: handoff
      .optional()
      .describe('Let the backend name, in a header, what to serve in place of its response. `{}` turns this on.'),
    maxRedirects: z.int().min(1).max(32).default(1).describe('The most internal redirects for one client request.'),
    allowCrossScheme: z.boolean().default(false).describe('Allow a redirect from HTTP to HTTPS, or the reverse.'),
    allowedRoutes: z
      .array(routeRef)
      .max(64)
      .optional()
      .describe(
        'The routes that a redirect may reach. Unset: those of the same namespace; empty: none. `follow` reaches an internal route only if it is named here.',
      ),
    allowRepeatedRoutes: z.boolean().default(true).describe('Allow one request to pass through a route twice.'),
    maxBodySize: quantityUpTo(64 * 2 ** 20, '64Mi')
      .default('1Mi')
      .describe('How much of a request body is kept for replay, up to `64Mi`. A larger body is still forwarded, once.'),
    forwardCredentials: z
      .boolean()
      .default(false)
      .describe('Keep Authorization and Cookie on a hand-off, and on a redirect to another origin.'),
    copyToRequest: z
      .array(endToEndHeader)
      .max(32)
      .default([])
      .describe('Headers of the redirecting response to put on the next request. Clients cannot send them.'),
    copyToResponse: z
      .array(endToEndHeader)
      .max(32)
      .default(['Content-Type', 'Content-Disposition', 'Cache-Control', 'Expires', 'Set-Cookie', 'Accept-Ranges'])
      .describe("On a hand-off, the headers of the first response that replace the second's."),
  })
  .meta(
    rules({
      rule: 'has(self.follow) || has(self.handoff)',
      message: 'needs follow or handoff; "follow: {}" or "handoff: {}" turns one on with its defaults',
    }),
  )
  .describe('Which responses are served from another route, and how.');

export type InternalRedirectPolicySpec = z.output<typeof internalRedirectPolicy>;
