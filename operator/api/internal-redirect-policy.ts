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
    .describe('If a redirect cannot be followed, pass it to the client or answer 500.'),
  preserveMethod: z.boolean().default(false).describe('Keep POST and its body on 301 and 302.'),
});

const handoff = z.object({
  header: endToEndHeader.default('X-Accel-Redirect').describe('The header with the target.'),
  action: z
    .enum(['Follow', 'PassThrough', 'Reject'])
    .default('Follow')
    .describe('Serve the target, pass the header on to a proxy in front, or answer 500.'),
});

const routeRef = z.object({
  name: objectName.describe("The route's name."),
  namespace: namespaceName.optional().describe("Default: the policy's."),
});

export const internalRedirectPolicy = z
  .object({
    targetRefs,
    follow: follow.optional().describe("Follow the backend's redirects. `{}` turns this on."),
    handoff: handoff.optional().describe('Let the backend name what to serve instead. `{}` turns this on.'),
    maxRedirects: z.int().min(1).max(32).default(1).describe('The most redirects per request, of all kinds together.'),
    allowCrossScheme: z.boolean().default(false).describe('Allow redirects between HTTP and HTTPS.'),
    allowedRoutes: z
      .array(routeRef)
      .max(64)
      .optional()
      .describe("The routes that redirects may reach. Default: the namespace's. An empty list allows none."),
    allowRepeatedRoutes: z.boolean().default(true).describe('Let a request visit a route twice.'),
    maxBodySize: quantityUpTo(64 * 2 ** 20, '64Mi')
      .default('1Mi')
      .describe('How much request body is kept for replay, up to `64Mi`.'),
    forwardCredentials: z
      .boolean()
      .default(false)
      .describe('Keep `Authorization` and `Cookie` on hand-offs and cross-origin redirects.'),
    copyToRequest: z
      .array(endToEndHeader)
      .max(32)
      .default([])
      .describe('Headers to copy from the redirecting response to the next request.'),
    copyToResponse: z
      .array(endToEndHeader)
      .max(32)
      .default(['Content-Type', 'Content-Disposition', 'Cache-Control', 'Expires', 'Set-Cookie', 'Accept-Ranges'])
      .describe("On a hand-off, the app's headers that replace the store's."),
  })
  .meta(
    rules({
      rule: 'has(self.follow) || has(self.handoff)',
      message: 'needs follow or handoff; "follow: {}" or "handoff: {}" turns one on with its defaults',
    }),
  )
  .describe('Which responses are served from another route, and how.');

export type InternalRedirectPolicySpec = z.output<typeof internalRedirectPolicy>;
