# Generated from operator/api by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: ratelimitdescriptors.hopgate.io
  labels:
    gateway.networking.k8s.io/policy: Inherited
spec:
  group: hopgate.io
  scope: Namespaced
  names:
    kind: RateLimitDescriptor
    listKind: RateLimitDescriptorList
    plural: ratelimitdescriptors
    singular: ratelimitdescriptor
    shortNames:
      - rld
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
        - name: Tokens
          type: string
          jsonPath: .spec.limit.tokens
        - name: Per
          type: string
          jsonPath: .spec.limit.per
        - name: Resets
          type: string
          jsonPath: .spec.limit.resets
        - name: Concurrent
          type: integer
          jsonPath: .spec.limit.concurrent
          priority: 1
        - name: Cost
          type: string
          jsonPath: .spec.hitsAddend['number','format','llm']
        - name: Scope
          type: string
          jsonPath: .spec.scope
          priority: 1
        - name: Shadow
          type: boolean
          jsonPath: .spec.shadow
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
          description: A RateLimitDescriptor charges requests to token buckets, at a fixed cost or one read from the request or
            its response. Every descriptor attached to a route or its Gateway applies.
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
                matches:
                  default: []
                  description: "The requests to limit. Default: all."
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
                entries:
                  default: []
                  description: The bucket's key. If empty, all requests share one bucket.
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      key:
                        type: string
                        minLength: 1
                        maxLength: 63
                        pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                        description: The entry's name.
                      header:
                        description: Read this request header.
                        type: string
                        minLength: 1
                        maxLength: 256
                        pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                      queryParam:
                        description: Read this query parameter.
                        type: string
                        minLength: 1
                        maxLength: 256
                      cookie:
                        description: Read this cookie.
                        type: string
                        minLength: 1
                        maxLength: 256
                        pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                      claim:
                        description: Read this claim of a verified caller, such as `sub`.
                        type: string
                        minLength: 1
                        maxLength: 256
                      remoteAddress:
                        description: Read the client's IP address.
                        type: object
                        properties:
                          v4Prefix:
                            default: 32
                            description: The IPv4 prefix length.
                            type: integer
                            minimum: 0
                            maximum: 32
                          v6Prefix:
                            default: 64
                            description: The IPv6 prefix length.
                            type: integer
                            minimum: 0
                            maximum: 128
                      value:
                        description: A constant value.
                        type: string
                        minLength: 1
                        maxLength: 256
                      format:
                        description: Text with request operators, such as `%REQ(:method)% %REQ(x-tenant)%`.
                        type: string
                        maxLength: 512
                        x-kubernetes-validations:
                          - rule: self.matches('^([^%]|%%|%(REQ[(]([-A-Za-z0-9_.!#$&*+^|~]+|:(method|path|authority|scheme|METHOD|PATH|AUTHORITY|SCHEME))([?]([-A-Za-z0-9_.!#$&*+^|~]+|:(method|path|authority|scheme|METHOD|PATH|AUTHORITY|SCHEME)))?[)]|REQ_JSON[(][-A-Za-z0-9_$@]+([.][-A-Za-z0-9_$@]+)*[)]|FILTER_STATE[(][-A-Za-z0-9_./]+[)]|PROTOCOL|START_TIME|ROUTE_NAME|TRACE_ID|DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT)%)+$')
                            message: "must be text with operators that are known before the response: %REQ(name)%, %REQ_JSON(name)%,
                              %FILTER_STATE(name)%, %PROTOCOL%, %START_TIME%, %ROUTE_NAME%, %TRACE_ID%,
                              %DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%; write %% for a percent sign"
                      onMissing:
                        default: SharedBucket
                        description: Requests without the value share one bucket, are not limited, or get 400.
                        type: string
                        enum:
                          - SharedBucket
                          - Skip
                          - Deny
                        maxLength: 12
                    required:
                      - key
                    x-kubernetes-validations:
                      - rule: "(has(self.header) ? 1 : 0) + (has(self.queryParam) ? 1 : 0) + (has(self.cookie) ? 1 : 0) + (has(self.claim) ? 1 :
                          0) + (has(self.remoteAddress) ? 1 : 0) + (has(self.value) ? 1 : 0) + (has(self.format) ? 1 :
                          0) == 1"
                        message: needs exactly one of header, queryParam, cookie, claim, remoteAddress, value, format
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - key
                limit:
                  type: object
                  properties:
                    tokens:
                      description: Tokens per period, such as `100` or `10Gi`. With 0, only credit is spent.
                      anyOf:
                        - type: integer
                        - type: string
                      x-kubernetes-int-or-string: true
                      minimum: 0
                      maximum: 1000000000000000
                      maxLength: 16
                      pattern: ^(0([kMGT]|[KMGT]i)?|[1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                    per:
                      description: Refill continuously over this period, such as `1m` or `24h`.
                      type: string
                      maxLength: 28
                      pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                      x-kubernetes-validations:
                        - rule: self.matches('[1-9]')
                          message: must be longer than zero
                    burst:
                      description: "With `per`, the bucket's capacity. Default: `tokens`."
                      anyOf:
                        - type: integer
                        - type: string
                      x-kubernetes-int-or-string: true
                      minimum: 1
                      maximum: 1000000000000000
                      maxLength: 16
                      pattern: ^([1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                    resets:
                      description: Instead of `per`, refill when this period starts, in UTC. Weeks start on Monday.
                      type: string
                      enum:
                        - Hour
                        - Day
                        - Week
                        - Month
                      maxLength: 5
                    concurrent:
                      description: Instead of `tokens`, the most requests in flight.
                      type: integer
                      minimum: 1
                      maximum: 1000000
                  x-kubernetes-validations:
                    - rule: has(self.tokens) || has(self.concurrent)
                      message: is required, or else concurrent
                      fieldPath: .tokens
                    - rule: "!has(self.tokens) || has(self.concurrent) || has(self.per) || has(self.resets)"
                      message: is required, or else resets
                      fieldPath: .per
                    - rule: "!has(self.resets) || !(has(self.per) || has(self.burst))"
                      message: takes the place of per and burst
                      fieldPath: .resets
                    - rule: "!has(self.concurrent) || !(has(self.tokens) || has(self.per) || has(self.burst) || has(self.resets))"
                      message: takes the place of tokens, per, burst and resets
                      fieldPath: .concurrent
                  description: Each bucket's size and refill.
                overrides:
                  default: []
                  description: The first that matches replaces `limit`.
                  maxItems: 256
                  type: array
                  items:
                    type: object
                    properties:
                      entries:
                        description: Entry values to match. An address may be a CIDR range.
                        type: object
                        additionalProperties:
                          type: string
                          maxLength: 256
                        minProperties: 1
                        maxProperties: 16
                      claims:
                        description: The caller's claims to match.
                        type: object
                        additionalProperties:
                          type: string
                          maxLength: 256
                        minProperties: 1
                        maxProperties: 16
                      limit:
                        type: object
                        properties:
                          tokens:
                            description: Tokens per period, such as `100` or `10Gi`. With 0, only credit is spent.
                            anyOf:
                              - type: integer
                              - type: string
                            x-kubernetes-int-or-string: true
                            minimum: 0
                            maximum: 1000000000000000
                            maxLength: 16
                            pattern: ^(0([kMGT]|[KMGT]i)?|[1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                          per:
                            description: Refill continuously over this period, such as `1m` or `24h`.
                            type: string
                            maxLength: 28
                            pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                            x-kubernetes-validations:
                              - rule: self.matches('[1-9]')
                                message: must be longer than zero
                          burst:
                            description: "With `per`, the bucket's capacity. Default: `tokens`."
                            anyOf:
                              - type: integer
                              - type: string
                            x-kubernetes-int-or-string: true
                            minimum: 1
                            maximum: 1000000000000000
                            maxLength: 16
                            pattern: ^([1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                          resets:
                            description: Instead of `per`, refill when this period starts, in UTC. Weeks start on Monday.
                            type: string
                            enum:
                              - Hour
                              - Day
                              - Week
                              - Month
                            maxLength: 5
                          concurrent:
                            description: Instead of `tokens`, the most requests in flight.
                            type: integer
                            minimum: 1
                            maximum: 1000000
                        x-kubernetes-validations:
                          - rule: has(self.tokens) || has(self.concurrent)
                            message: is required, or else concurrent
                            fieldPath: .tokens
                          - rule: "!has(self.tokens) || has(self.concurrent) || has(self.per) || has(self.resets)"
                            message: is required, or else resets
                            fieldPath: .per
                          - rule: "!has(self.resets) || !(has(self.per) || has(self.burst))"
                            message: takes the place of per and burst
                            fieldPath: .resets
                          - rule: "!has(self.concurrent) || !(has(self.tokens) || has(self.per) || has(self.burst) || has(self.resets))"
                            message: takes the place of tokens, per, burst and resets
                            fieldPath: .concurrent
                        description: Their limit.
                    required:
                      - limit
                    x-kubernetes-validations:
                      - rule: has(self.entries) || has(self.claims)
                        message: is required, or else claims
                        fieldPath: .entries
                identityNamespace:
                  description: The namespace whose callers' claims are trusted.
                  type: string
                  minLength: 1
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                ledger:
                  description: Record each bucket's daily usage.
                  type: object
                  properties:
                    keepDays:
                      default: 100
                      description: How many past days to keep.
                      type: integer
                      minimum: 1
                      maximum: 400
                    alertAt:
                      description: Percentages of the limit that send an alert.
                      maxItems: 8
                      type: array
                      items:
                        type: integer
                        minimum: 1
                        maximum: 1000
                    events:
                      description: Send usage and alerts as CloudEvents.
                      type: object
                      properties:
                        backendRef:
                          type: object
                          properties:
                            name:
                              type: string
                              minLength: 1
                              maxLength: 253
                              description: A Service in the policy's namespace.
                            port:
                              type: integer
                              minimum: 1
                              maximum: 65535
                              description: Its port.
                          required:
                            - name
                            - port
                          description: The receiver.
                        path:
                          default: /
                          description: The path to post to.
                          type: string
                          maxLength: 1024
                          pattern: ^\/[!-"$-~]*$
                        interval:
                          default: 1m
                          description: How often to send, from `1s` to `24h`.
                          type: string
                          maxLength: 28
                          pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                          x-kubernetes-validations:
                            - rule: self.matches('[1-9]')
                              message: must be longer than zero
                      required:
                        - backendRef
                  x-kubernetes-validations:
                    - rule: "!has(self.alertAt) || has(self.events)"
                      message: needs events, by which alerts are sent
                      fieldPath: .alertAt
                hitsAddend:
                  description: "A request's cost. Default: one token."
                  type: object
                  properties:
                    number:
                      description: A fixed cost.
                      type: integer
                      minimum: 0
                      maximum: 1000000000
                    format:
                      description: One operator that gives the cost, such as `%BYTES_SENT%`.
                      type: string
                      maxLength: 256
                      x-kubernetes-validations:
                        - rule: self.matches('^%(REQ[(][-A-Za-z0-9_.!#$&*+^|~]+([?][-A-Za-z0-9_.!#$&*+^|~]+)?[)]|RESP[(][-A-Za-z0-9_.!#$&*+^|~]+([?][-A-Za-z0-9_.!#$&*+^|~]+)?[)]|TRAILER[(][-A-Za-z0-9_.!#$&*+^|~]+([?][-A-Za-z0-9_.!#$&*+^|~]+)?[)]|RESP_JSON[(][-A-Za-z0-9_$@]+([.][-A-Za-z0-9_$@]+)*[)]|FILTER_STATE[(][-A-Za-z0-9_./]+[)]|BYTES_RECEIVED|BYTES_SENT|DURATION)%$')
                          message: "must be exactly one operator that gives a number: %REQ(name)%, %RESP(name)%, %TRAILER(name)%,
                            %RESP_JSON(name)%, %FILTER_STATE(name)%, %BYTES_RECEIVED%, %BYTES_SENT%, %DURATION%"
                    llm:
                      description: Charge LLM calls their input and output tokens.
                      type: object
                      properties:
                        prices:
                          description: "Prices by model. Default: every token costs 1."
                          maxItems: 256
                          type: array
                          items:
                            type: object
                            properties:
                              model:
                                type: string
                                minLength: 1
                                maxLength: 256
                                description: A model's name. `*` matches any text.
                              input:
                                type: number
                                minimum: 0
                                maximum: 1000000000
                                description: Per input token. Prices may be fractions.
                              cachedInput:
                                description: "Per token read from the provider's cache. Default: `input`."
                                type: number
                                minimum: 0
                                maximum: 1000000000
                              cacheWrite:
                                description: "Per token written to the provider's cache. Default: `input`."
                                type: number
                                minimum: 0
                                maximum: 1000000000
                              cacheWrite1h:
                                description: "Per token cached for an hour. Default: twice `input`."
                                type: number
                                minimum: 0
                                maximum: 1000000000
                              output:
                                type: number
                                minimum: 0
                                maximum: 1000000000
                                description: Per output token, reasoning included.
                              tiers:
                                description: Price multipliers by tier, such as `priority`.
                                type: object
                                additionalProperties:
                                  type: number
                                  minimum: 0
                                  maximum: 1000
                                maxProperties: 16
                            required:
                              - model
                              - input
                              - output
                        defaultOutputLimit:
                          description: "The output reserved for a call that states no limit. Default: 1,024, or 4,096 under `Stop`."
                          type: integer
                          minimum: 1
                          maximum: 1000000000
                    reserve:
                      description: "Taken up front for a cost known at the end. Default: 0, or an estimate for `llm`."
                      anyOf:
                        - type: integer
                        - type: string
                      x-kubernetes-int-or-string: true
                      minimum: 0
                      maximum: 1000000000
                      maxLength: 16
                      pattern: ^(0([kMGT]|[KMGT]i)?|[1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                      x-kubernetes-validations:
                        - rule: type(self) != string || quantity(self).asApproximateFloat() <= 1000000000.0
                          message: must be at most 1,000,000,000
                    fallback:
                      description: "The cost when `format` gives no number. Default: the larger of 1 and `reserve`."
                      anyOf:
                        - type: integer
                        - type: string
                      x-kubernetes-int-or-string: true
                      minimum: 0
                      maximum: 1000000000
                      maxLength: 16
                      pattern: ^(0([kMGT]|[KMGT]i)?|[1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                      x-kubernetes-validations:
                        - rule: type(self) != string || quantity(self).asApproximateFloat() <= 1000000000.0
                          message: must be at most 1,000,000,000
                  x-kubernetes-validations:
                    - rule: "!(has(self.number) && has(self.format))"
                      message: takes number or format, never both
                    - rule: "!has(self.llm) || !(has(self.number) || has(self.format))"
                      message: takes llm in place of number or format
                    - rule: has(self.format) || has(self.llm) || !has(self.reserve)
                      message: takes reserve only with format or llm
                    - rule: has(self.format) || !has(self.fallback)
                      message: takes fallback only with format
                onExhausted:
                  description: At the limit, finish (the default), cut or throttle a body. For byte costs; `llm` takes the first two.
                  type: string
                  enum:
                    - Finish
                    - Stop
                    - Pace
                  maxLength: 6
                scope:
                  default: Shared
                  description: Count globally in Redis, or in each pod.
                  type: string
                  enum:
                    - Shared
                    - Local
                  maxLength: 6
                onStoreFailure:
                  default: Local
                  description: While Redis is down, enforce each pod's share, fail open or fail closed.
                  type: string
                  enum:
                    - Local
                    - Allow
                    - Deny
                  maxLength: 5
                refusalStatus:
                  description: "The status of requests refused on arrival. Default: 429."
                  type: integer
                  minimum: 400
                  maximum: 599
                chargePerHop:
                  default: false
                  description: Charge a bucket again after each internal redirect.
                  type: boolean
                shadow:
                  default: false
                  description: "Dry run: count and trace, but refuse nothing."
                  type: boolean
              required:
                - targetRefs
                - limit
              x-kubernetes-validations:
                - rule: self.overrides.all(o, !has(o.entries) || o.entries.all(k, self.entries.exists(e, e.key == k)))
                  message: may name only keys that are in spec.entries
                  fieldPath: .overrides
                - rule: self.overrides.all(o, has(o.limit.concurrent) == has(self.limit.concurrent))
                  message: must have concurrent if spec.limit has, and otherwise must not
                  fieldPath: .overrides
                - rule: "!has(self.ledger) || (self.scope == 'Shared' && !has(self.limit.concurrent))"
                  message: is kept in Redis and counts tokens, so it does not go with scope Local or limit.concurrent
                  fieldPath: .ledger
                - rule: "!has(self.ledger) || !has(self.ledger.alertAt) || has(self.limit.resets) || self.overrides.exists(o,
                    has(o.limit.resets))"
                  message: needs a limit with resets, as it counts within a period
                  fieldPath: .ledger.alertAt
                - rule: "!has(self.limit.concurrent) || !has(self.hitsAddend)"
                  message: does not go with limit.concurrent, where each request takes one slot
                  fieldPath: .hitsAddend
                - rule: "!has(self.onExhausted) || self.onExhausted == 'Finish' || (has(self.hitsAddend) && has(self.hitsAddend.format) &&
                    self.hitsAddend.format.startsWith('%BYTES_')) || (self.onExhausted == 'Stop' && has(self.hitsAddend)
                    && has(self.hitsAddend.llm))"
                  message: needs a hitsAddend.format of %BYTES_SENT% or %BYTES_RECEIVED%, or for Stop hitsAddend.llm
                  fieldPath: .onExhausted
                - rule: "!has(self.onExhausted) || self.onExhausted != 'Pace' || (!has(self.limit.resets) && self.overrides.all(o,
                    !has(o.limit.resets)))"
                  message: "cannot be Pace with resets, which has no rate to share: use per"
                  fieldPath: .onExhausted
              description: The buckets, their limit, and what a request costs.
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
