# Generated from operator/api by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: backendpolicies.hopgate.io
  labels:
    gateway.networking.k8s.io/policy: Direct
spec:
  group: hopgate.io
  scope: Namespaced
  names:
    kind: BackendPolicy
    listKind: BackendPolicyList
    plural: backendpolicies
    singular: backendpolicy
    shortNames:
      - backendpol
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
        - name: Standby
          type: boolean
          jsonPath: .spec.standby
        - name: Check
          type: string
          jsonPath: .spec.healthCheck['path','grpc','tcp']
        - name: Hash
          type: string
          jsonPath: .spec.hashOn
          priority: 1
        - name: Concurrent
          type: integer
          jsonPath: .spec.maxConcurrent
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
          description: A BackendPolicy says how the gateway chooses, checks and speaks to the endpoints of a Service. A port's
            policy replaces the fields that it names of its Service's, and at one level the oldest applies.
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
                        default: ""
                        description: "The API group of the target: the core one."
                        type: string
                        enum:
                          - ""
                        maxLength: 0
                      kind:
                        type: string
                        enum:
                          - Service
                        description: The kind of the target.
                        maxLength: 7
                      name:
                        type: string
                        minLength: 1
                        maxLength: 253
                        description: The name of the Service, in the policy's namespace.
                      sectionName:
                        description: "The name of one of its ports. Default: all of them."
                        type: string
                        minLength: 1
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    required:
                      - kind
                      - name
                  description: The Services to attach to. `sectionName` names one port.
                standby:
                  description: Use this backend only for failover.
                  type: boolean
                hashOn:
                  description: Consistent hashing, on one of these keys.
                  type: object
                  properties:
                    header:
                      description: A request header.
                      type: string
                      minLength: 1
                      maxLength: 256
                      pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                    cookie:
                      description: A cookie.
                      type: string
                      minLength: 1
                      maxLength: 256
                      pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                    queryParam:
                      description: A query parameter.
                      type: string
                      minLength: 1
                      maxLength: 256
                    claim:
                      description: A verified caller's claim.
                      type: string
                      minLength: 1
                      maxLength: 256
                    remoteAddress:
                      description: The client's address. The only choice for TLS and TCP routes.
                      type: object
                      properties: {}
                    path:
                      description: The path sent, without its query.
                      type: object
                      properties: {}
                  x-kubernetes-validations:
                    - rule: "[has(self.header), has(self.cookie), has(self.queryParam), has(self.claim), has(self.remoteAddress),
                        has(self.path)].exists_one(given, given)"
                      message: needs exactly one of header, cookie, queryParam, claim, remoteAddress, path
                sessionPersistence:
                  description: Sticky sessions. `{}` uses a cookie.
                  type: object
                  properties:
                    type:
                      description: "Default: `Header` if `header` is set, otherwise `Cookie`."
                      type: string
                      enum:
                        - Cookie
                        - Header
                      maxLength: 6
                    cookie:
                      description: The session cookie.
                      type: object
                      properties:
                        name:
                          description: "Default: derived from the Service or rule."
                          type: string
                          minLength: 1
                          maxLength: 256
                          pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                        path:
                          default: /
                          description: Its `Path`.
                          type: string
                          maxLength: 1024
                          pattern: ^\/[!-:<-~]*$
                        lifetimeType:
                          default: Session
                          description: "`Permanent` outlives the browser, until `absoluteTimeout`."
                          type: string
                          enum:
                            - Session
                            - Permanent
                          maxLength: 9
                    header:
                      description: A response header for the client to send back.
                      type: object
                      properties:
                        name:
                          type: string
                          minLength: 1
                          maxLength: 256
                          pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                          x-kubernetes-validations:
                            - rule: "!(self.lowerAscii() in ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'keep-alive',
                                'te', 'trailer'])"
                              message: must not be Host, or a header that frames a message or manages its connection
                          description: Its name.
                      required:
                        - name
                    absoluteTimeout:
                      description: "A session's lifetime. Default: unlimited."
                      type: string
                      maxLength: 28
                      pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1s')
                          message: must be at least 1s
                  x-kubernetes-validations:
                    - rule: "!(has(self.cookie) && has(self.header))"
                      message: must not have both cookie and header
                    - rule: "!has(self.type) || (self.type == 'Header') == has(self.header)"
                      message: needs header with the type Header, and only then
                    - rule: "!has(self.cookie) || self.cookie.lifetimeType != 'Permanent' || has(self.absoluteTimeout)"
                      message: needs absoluteTimeout for a Permanent cookie
                healthCheck:
                  description: Active health checks, by `path`, `grpc` or `tcp`.
                  type: object
                  properties:
                    path:
                      description: GET this path. A 2xx status passes.
                      type: string
                      maxLength: 1024
                      pattern: ^\/[!-~]*$
                    grpc:
                      description: Call `grpc.health.v1.Health/Check`. `SERVING` passes.
                      type: object
                      properties:
                        service:
                          default: ""
                          description: "The service to check. Empty: the whole server."
                          type: string
                          maxLength: 256
                    tcp:
                      description: Only open a connection.
                      type: object
                      properties: {}
                    host:
                      description: "The `Host` header. Default: the TLS hostname, or the endpoint's address."
                      type: string
                      minLength: 1
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    interval:
                      default: 3s
                      description: The time between checks.
                      type: string
                      maxLength: 28
                      pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('100ms')
                          message: must be at least 100ms
                    timeout:
                      default: 1s
                      description: A slower check fails.
                      type: string
                      maxLength: 28
                      pattern: ^([0-9]{1,5}(h|m|s|ms)){1,4}$
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10ms')
                          message: must be at least 10ms
                    unhealthyThreshold:
                      default: 2
                      description: Consecutive failures that remove an endpoint.
                      type: integer
                      minimum: 1
                      maximum: 100
                    healthyThreshold:
                      default: 1
                      description: Consecutive passes that restore it.
                      type: integer
                      minimum: 1
                      maximum: 100
                  x-kubernetes-validations:
                    - rule: "[has(self.path), has(self.grpc), has(self.tcp)].exists_one(given, given)"
                      message: needs exactly one of path, grpc, tcp
                maxConcurrent:
                  description: The most requests or relayed connections in flight, per gateway pod and port.
                  type: integer
                  minimum: 1
                  maximum: 1000000
                proxyProtocol:
                  description: Send PROXY protocol v2 on TLS and TCP routes.
                  type: boolean
                credential:
                  description: A credential to send in a header.
                  type: object
                  properties:
                    secretRef:
                      type: object
                      properties:
                        name:
                          type: string
                          minLength: 1
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          description: In the policy's namespace.
                        key:
                          type: string
                          minLength: 1
                          maxLength: 253
                          pattern: ^[-._A-Za-z0-9]+$
                          description: The key with the credential.
                      required:
                        - name
                        - key
                      description: 'A Secret labelled `hopgate.io/credential: "true"`.'
                    header:
                      default: Authorization
                      description: The header to set.
                      type: string
                      minLength: 1
                      maxLength: 256
                      pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                      x-kubernetes-validations:
                        - rule: "!(self.lowerAscii() in ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'keep-alive',
                            'te', 'trailer'])"
                          message: must not be Host, or a header that frames a message or manages its connection
                    prefix:
                      description: Text before the credential, such as `"Bearer "`.
                      type: string
                      maxLength: 256
                      pattern: ^[ -~]*$
                  required:
                    - secretRef
                awsSigV4:
                  description: Sign requests with AWS Signature Version 4.
                  type: object
                  properties:
                    service:
                      type: string
                      minLength: 1
                      maxLength: 64
                      pattern: ^[A-Za-z0-9][-\w.]*$
                      description: The signing name, such as `bedrock`, or `s3` for any S3 store.
                    region:
                      type: string
                      minLength: 1
                      maxLength: 64
                      pattern: ^[A-Za-z0-9][-\w.]*$
                      description: Such as `eu-west-1`.
                    secretRef:
                      description: "A Secret labelled `hopgate.io/credential: \"true\"`. It holds `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY`
                        and optionally `AWS_SESSION_TOKEN`. Default: the pod's identity."
                      type: object
                      properties:
                        name:
                          type: string
                          minLength: 1
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          description: In the policy's namespace.
                      required:
                        - name
                    methods:
                      description: "Other methods get 405. Default: GET and HEAD for `s3`, otherwise all."
                      minItems: 1
                      maxItems: 6
                      type: array
                      items:
                        type: string
                        enum:
                          - GET
                          - HEAD
                          - PUT
                          - POST
                          - PATCH
                          - DELETE
                        maxLength: 6
                    bucketInHost:
                      description: "The host names the bucket. Default: true only for AWS's bucket hosts."
                      type: boolean
                  required:
                    - service
                    - region
                models:
                  description: Maps clients' LLM model names to this backend's.
                  type: object
                  additionalProperties:
                    type: string
                    minLength: 1
                    maxLength: 1024
                    pattern: ^[!-~]+$
                  maxProperties: 256
              required:
                - targetRefs
              x-kubernetes-validations:
                - rule: "!has(self.credential) || !has(self.awsSigV4)"
                  message: must not have both credential and awsSigV4
              description: How the gateway chooses, checks and speaks to the endpoints of a Service.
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
