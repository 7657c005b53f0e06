# Generated from operator/api by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: cachepolicies.hopgate.io
  labels:
    gateway.networking.k8s.io/policy: Inherited
spec:
  group: hopgate.io
  scope: Namespaced
  names:
    kind: CachePolicy
    listKind: CachePolicyList
    plural: cachepolicies
    singular: cachepolicy
    shortNames:
      - cachepol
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
        - name: Store
          type: string
          jsonPath: .spec.store
        - name: Default TTL
          type: string
          jsonPath: .spec.defaultTTL
        - name: Max size
          type: string
          jsonPath: .spec.maxObjectSize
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
          description: A CachePolicy puts a shared HTTP cache (RFC 9111) in front of the backends of its targets. The most
            specific policy on a route applies, and at one level the oldest.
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
                defaultTTL:
                  description: The lifetime of responses that state none. `0s` turns the heuristic off.
                  type: string
                  maxLength: 28
                  pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                statusTTL:
                  description: Replaces `defaultTTL` for these statuses.
                  type: object
                  additionalProperties:
                    type: string
                    maxLength: 28
                    pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                  maxProperties: 32
                  x-kubernetes-validations:
                    - rule: self.all(status, status.matches('^[2-5][0-9][0-9]$') && !status.matches('^(206|304|412|416|428|429|431|511)$'))
                      message: takes statuses from 200 to 599, but not 206, 304, 412, 416, 428, 429, 431 or 511, which are never stored
                ignoreBackendLifetime:
                  default: false
                  description: Let `defaultTTL` and `statusTTL` override the response's lifetime.
                  type: boolean
                ignoreClientDirectives:
                  default: false
                  description: Ignore clients' `Cache-Control` and `Pragma`.
                  type: boolean
                maxTTL:
                  default: 8760h
                  description: Caps every lifetime.
                  type: string
                  maxLength: 28
                  pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                staleWhileRevalidate:
                  default: 0s
                  description: How long to serve stale during a refresh, unless the response says.
                  type: string
                  maxLength: 28
                  pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                staleIfError:
                  default: 0s
                  description: How long to serve stale while the backend fails, unless the response says.
                  type: string
                  maxLength: 28
                  pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                maxObjectSize:
                  description: "The largest object stored. Default: unlimited, or 64Mi where ranges cannot be used."
                  anyOf:
                    - type: integer
                    - type: string
                  x-kubernetes-int-or-string: true
                  minimum: 1
                  maximum: 1000000000000000
                  maxLength: 16
                  pattern: ^([1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                key:
                  description: Changes to the cache key.
                  default: {}
                  type: object
                  properties:
                    includeQuery:
                      description: "The only query parameters in the key. Default: all. A final `*` makes a prefix."
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 256
                    excludeQuery:
                      description: Query parameters to leave out, such as `utm_*`.
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 256
                    headers:
                      default: []
                      description: Request headers to add.
                      maxItems: 32
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 256
                        pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                    cookies:
                      default: []
                      description: Cookies to add.
                      maxItems: 32
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 256
                        pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                    ignoreCookies:
                      description: Cookies to strip, such as `_ga*`. The backend does not get them.
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 256
                        pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                    includeCopiedHeaders:
                      default: true
                      description: Include the headers that a redirect's `copyToRequest` set.
                      type: boolean
                  x-kubernetes-validations:
                    - rule: "!(has(self.includeQuery) && has(self.excludeQuery))"
                      message: takes includeQuery or excludeQuery, never both
                bypass:
                  default: []
                  description: Requests that skip the cache.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      path:
                        default:
                          type: PathPrefix
                          value: /
                        description: A condition on the path.
                        type: object
                        properties:
                          type:
                            default: PathPrefix
                            description: How the path is compared. A prefix matches whole segments; a regular expression is RE2.
                            type: string
                            enum:
                              - Exact
                              - PathPrefix
                              - RegularExpression
                            maxLength: 17
                          value:
                            default: /
                            description: The path or the regular expression.
                            type: string
                            maxLength: 1024
                        x-kubernetes-validations:
                          - rule: self.type == 'RegularExpression' || self.value.matches(r"^/([-A-Za-z0-9/._~!$&'()*+,;=:@]|%[0-9a-fA-F]{2})*$")
                            message: must start with "/", with no query, and with spaces and other special characters escaped
                            fieldPath: .value
                          - rule: self.type == 'RegularExpression' || !self.value.matches('//|/[.][.]?(/|$)')
                            message: must have no empty, "." or ".." segment
                            fieldPath: .value
                      method:
                        description: "The method. Default: any."
                        type: string
                        enum:
                          - GET
                          - HEAD
                          - POST
                          - PUT
                          - DELETE
                          - CONNECT
                          - OPTIONS
                          - TRACE
                          - PATCH
                        maxLength: 7
                      headers:
                        description: Conditions on headers. All must hold.
                        maxItems: 16
                        type: array
                        items:
                          type: object
                          properties:
                            type:
                              default: Exact
                              description: How the value is compared. A regular expression is RE2, and must match the whole value.
                              type: string
                              enum:
                                - Exact
                                - RegularExpression
                              maxLength: 17
                            name:
                              type: string
                              minLength: 1
                              maxLength: 256
                              pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                              description: The name of the header.
                            value:
                              type: string
                              minLength: 1
                              maxLength: 4096
                              description: The value or the regular expression.
                          required:
                            - name
                            - value
                        x-kubernetes-list-type: map
                        x-kubernetes-list-map-keys:
                          - name
                      queryParams:
                        description: Conditions on query parameters. All must hold.
                        maxItems: 16
                        type: array
                        items:
                          type: object
                          properties:
                            type:
                              default: Exact
                              description: How the value is compared. A regular expression is RE2, and must match the whole value.
                              type: string
                              enum:
                                - Exact
                                - RegularExpression
                              maxLength: 17
                            name:
                              type: string
                              minLength: 1
                              maxLength: 256
                              pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                              description: The name of the query parameter.
                            value:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              description: The value or the regular expression.
                          required:
                            - name
                            - value
                        x-kubernetes-list-type: map
                        x-kubernetes-list-map-keys:
                          - name
                store:
                  default: Local
                  description: "`Shared` also keeps objects in Redis, for all pods."
                  type: string
                  enum:
                    - Local
                    - Shared
                  maxLength: 6
              required:
                - targetRefs
              description: What is cached, under which key, and for how long.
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
