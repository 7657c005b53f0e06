# Generated from operator/api by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: internalredirectpolicies.hopgate.io
  labels:
    gateway.networking.k8s.io/policy: Inherited
spec:
  group: hopgate.io
  scope: Namespaced
  names:
    kind: InternalRedirectPolicy
    listKind: InternalRedirectPolicyList
    plural: internalredirectpolicies
    singular: internalredirectpolicy
    shortNames:
      - irp
    categories:
      - hopgate
      - gateway-api
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Target
          type: string
          jsonPath: .spec.targetRefs[0].name
        - name: Follow
          type: string
          jsonPath: .spec.follow.statusCodes
        - name: Handoff
          type: string
          jsonPath: .spec.handoff.header
        - name: Max
          type: integer
          jsonPath: .spec.maxRedirects
          priority: 1
        - name: Accepted
          type: string
          jsonPath: .status.ancestors[0].conditions[?(@.type=="Accepted")].status
        - name: Reason
          type: string
          jsonPath: .status.ancestors[0].conditions[?(@.type=="Accepted")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: An InternalRedirectPolicy has the gateway serve a backend's redirect or hand-off from another route, unseen
            by the client. The most specific policy on a route applies, and at one level the oldest.
          required:
            - spec
          properties:
            apiVersion:
              type: string
              description: The version of this schema.
            kind:
              type: string
              description: The kind of this resource.
            metadata:
              type: object
            spec:
              type: object
              properties:
                targetRefs:
                  minItems: 1
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      group:
                        default: gateway.networking.k8s.io
                        description: The API group of the target.
                        type: string
                        enum:
                          - gateway.networking.k8s.io
                          - networking.k8s.io
                        maxLength: 25
                      kind:
                        type: string
                        enum:
                          - Gateway
                          - HTTPRoute
                          - GRPCRoute
                          - Ingress
                        description: The kind of the target.
                        maxLength: 9
                      name:
                        type: string
                        minLength: 1
                        maxLength: 253
                        description: The name of the target, in the policy's namespace.
                      sectionName:
                        description: "One listener of a Gateway, or one named rule of a route. Default: all of them."
                        type: string
                        minLength: 1
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    required:
                      - kind
                      - name
                  description: The Gateways, routes and Ingresses to attach to.
                follow:
                  description: Follow the backend's redirects. `{}` turns this on.
                  type: object
                  properties:
                    statusCodes:
                      default:
                        - 302
                      description: The statuses to follow.
                      minItems: 1
                      maxItems: 5
                      type: array
                      items:
                        type: integer
                        enum:
                          - 301
                          - 302
                          - 303
                          - 307
                          - 308
                      x-kubernetes-list-type: set
                    onFailure:
                      default: PassThrough
                      description: If a redirect cannot be followed, pass it to the client or answer 500.
                      type: string
                      enum:
                        - PassThrough
                        - Reject
                      maxLength: 11
                    preserveMethod:
                      default: false
                      description: Keep POST and its body on 301 and 302.
                      type: boolean
                handoff:
                  description: Let the backend name what to serve instead. `{}` turns this on.
                  type: object
                  properties:
                    header:
                      default: X-Accel-Redirect
                      description: The header with the target.
                      type: string
                      minLength: 1
                      maxLength: 256
                      pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                      x-kubernetes-validations:
                        - rule: "!(self.lowerAscii() in ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'keep-alive',
                            'te', 'trailer'])"
                          message: must not be Host, or a header that frames a message or manages its connection
                    action:
                      default: Follow
                      description: Serve the target, pass the header on to a proxy in front, or answer 500.
                      type: string
                      enum:
                        - Follow
                        - PassThrough
                        - Reject
                      maxLength: 11
                maxRedirects:
                  default: 1
                  description: The most redirects per request, of all kinds together.
                  type: integer
                  minimum: 1
                  maximum: 32
                allowCrossScheme:
                  default: false
                  description: Allow redirects between HTTP and HTTPS.
                  type: boolean
                allowedRoutes:
                  description: "The routes that redirects may reach. Default: the namespace's. An empty list allows none."
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        minLength: 1
                        maxLength: 253
                        description: The route's name.
                      namespace:
                        description: "Default: the policy's."
                        type: string
                        minLength: 1
                        maxLength: 63
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    required:
                      - name
                allowRepeatedRoutes:
                  default: true
                  description: Let a request visit a route twice.
                  type: boolean
                maxBodySize:
                  default: 1Mi
                  description: How much request body is kept for replay, up to `64Mi`.
                  anyOf:
                    - type: integer
                    - type: string
                  x-kubernetes-int-or-string: true
                  minimum: 0
                  maximum: 67108864
                  maxLength: 16
                  pattern: ^(0([kMGT]|[KMGT]i)?|[1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                  x-kubernetes-validations:
                    - rule: type(self) != string || quantity(self).asApproximateFloat() <= 67108864.0
                      message: must be at most 64Mi
                forwardCredentials:
                  default: false
                  description: Keep `Authorization` and `Cookie` on hand-offs and cross-origin redirects.
                  type: boolean
                copyToRequest:
                  default: []
                  description: Headers to copy from the redirecting response to the next request.
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 256
                    pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                    x-kubernetes-validations:
                      - rule: "!(self.lowerAscii() in ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'keep-alive',
                          'te', 'trailer'])"
                        message: must not be Host, or a header that frames a message or manages its connection
                copyToResponse:
                  default:
                    - Content-Type
                    - Content-Disposition
                    - Cache-Control
                    - Expires
                    - Set-Cookie
                    - Accept-Ranges
                  description: On a hand-off, the app's headers that replace the store's.
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 256
                    pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                    x-kubernetes-validations:
                      - rule: "!(self.lowerAscii() in ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'keep-alive',
                          'te', 'trailer'])"
                        message: must not be Host, or a header that frames a message or manages its connection
              required:
                - targetRefs
              x-kubernetes-validations:
                - rule: has(self.follow) || has(self.handoff)
                  message: 'needs follow or handoff; "follow: {}" or "handoff: {}" turns one on with its defaults'
              description: Which responses are served from another route, and how.
            status:
              type: object
              properties:
                ancestors:
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      ancestorRef:
                        type: object
                        properties:
                          group:
                            default: gateway.networking.k8s.io
                            description: Its API group.
                            type: string
                            maxLength: 253
                          kind:
                            default: Gateway
                            description: Its kind.
                            type: string
                            minLength: 1
                            maxLength: 63
                          namespace:
                            description: Its namespace.
                            type: string
                            minLength: 1
                            maxLength: 63
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          name:
                            type: string
                            minLength: 1
                            maxLength: 253
                            description: Its name.
                          sectionName:
                            description: Its listener or rule.
                            type: string
                            minLength: 1
                            maxLength: 253
                          port:
                            description: Its port.
                            type: integer
                            minimum: 1
                            maximum: 65535
                        required:
                          - name
                        description: The Gateway through which the policy takes effect, or the target itself where there is none.
                      controllerName:
                        type: string
                        minLength: 1
                        maxLength: 253
                        description: The controller that wrote this entry.
                      conditions:
                        minItems: 1
                        maxItems: 8
                        type: array
                        items:
                          type: object
                          properties:
                            type:
                              type: string
                              maxLength: 316
                              description: Accepted, or ResolvedRefs.
                            status:
                              type: string
                              enum:
                                - "True"
                                - "False"
                                - Unknown
                              description: Whether the condition holds.
                              maxLength: 7
                            reason:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              description: "Why, in one word: Accepted, Conflicted, Invalid or TargetNotFound."
                            message:
                              type: string
                              maxLength: 32768
                              description: Why, for people. It names the field to mend.
                            observedGeneration:
                              description: The generation of the policy that was judged.
                              type: integer
                              minimum: 0
                              maximum: 9007199254740991
                            lastTransitionTime:
                              type: string
                              maxLength: 64
                              format: date-time
                              description: When the status last changed.
                          required:
                            - type
                            - status
                            - reason
                            - message
                            - lastTransitionTime
                        x-kubernetes-list-type: map
                        x-kubernetes-list-map-keys:
                          - type
                        description: The state of the policy on that ancestor.
                    required:
                      - ancestorRef
                      - controllerName
                      - conditions
                  x-kubernetes-list-type: atomic
                  description: The state of the policy on each Gateway that it concerns (GEP-713).
              required:
                - ancestors
              description: What the controllers made of the policy.
