# Generated from operator/api by `npm run generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: accesspolicies.hopgate.io
  labels:
    gateway.networking.k8s.io/policy: Inherited
spec:
  group: hopgate.io
  scope: Namespaced
  names:
    kind: AccessPolicy
    listKind: AccessPolicyList
    plural: accesspolicies
    singular: accesspolicy
    shortNames:
      - accesspol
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
        - name: Keys
          type: string
          jsonPath: .spec.apiKeys.secretRefs[0].name
        - name: Issuer
          type: string
          jsonPath: .spec.jwt.issuer
        - name: Max body
          type: string
          jsonPath: .spec.maxRequestBody
          priority: 1
        - name: Resolved
          type: string
          jsonPath: .status.ancestors[0].conditions[?(@.type=="ResolvedRefs")].status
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
          description: An AccessPolicy admits callers by API key, JWT and address, and tells the backend who they are. The most
            specific policy on a route applies, and at one level the oldest, but a Gateway's address lists always apply.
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
                addresses:
                  description: IP allowlist and denylist. Refused clients get 403.
                  type: object
                  properties:
                    allow:
                      description: The only addresses and CIDR ranges allowed. An empty list allows none.
                      maxItems: 1024
                      type: array
                      items:
                        type: string
                        maxLength: 49
                        pattern: ^((25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])(\.(25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])){3}(\/(3[0-2]|[12]?[0-9]))?|([0-9A-Fa-f]{0,4}:){2,8}([0-9A-Fa-f]{0,4}|[0-9.]{7,15})(\/(12[0-8]|1[01][0-9]|[1-9]?[0-9]))?)$
                    deny:
                      default: []
                      description: Refused even if `allow` has them.
                      maxItems: 1024
                      type: array
                      items:
                        type: string
                        maxLength: 49
                        pattern: ^((25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])(\.(25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])){3}(\/(3[0-2]|[12]?[0-9]))?|([0-9A-Fa-f]{0,4}:){2,8}([0-9A-Fa-f]{0,4}|[0-9.]{7,15})(\/(12[0-8]|1[01][0-9]|[1-9]?[0-9]))?)$
                anonymous:
                  description: Lift a broader policy's authentication.
                  type: boolean
                apiKeys:
                  description: Authenticate by API key.
                  type: object
                  properties:
                    secretRefs:
                      description: Secrets that map client ids to API keys.
                      minItems: 1
                      maxItems: 64
                      type: array
                      items:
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
                      x-kubernetes-list-type: map
                      x-kubernetes-list-map-keys:
                        - name
                    issued:
                      description: Accept the keys of this namespace's accounts. Needs Redis.
                      type: boolean
                    header:
                      default: X-Api-Key
                      description: The header with the key. `Authorization` reads a Bearer value.
                      type: string
                      minLength: 1
                      maxLength: 256
                      pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                      x-kubernetes-validations:
                        - rule: "!(self.lowerAscii() in ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'keep-alive',
                            'te', 'trailer'])"
                          message: must not be Host, or a header that frames a message or manages its connection
                  x-kubernetes-validations:
                    - rule: has(self.secretRefs) || (has(self.issued) && self.issued)
                      message: "needs secretRefs, or issued: true"
                jwt:
                  description: Authenticate by Bearer token.
                  type: object
                  properties:
                    issuer:
                      type: string
                      minLength: 1
                      maxLength: 2048
                      description: The required `iss`.
                    audiences:
                      default: []
                      description: The accepted `aud` values; `"*"` accepts any. If empty, tokens must have no `aud`.
                      maxItems: 16
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 2048
                    allowNoExpiry:
                      default: false
                      description: Accept tokens without `exp`.
                      type: boolean
                    jwks:
                      description: The issuer's public key set, as JSON text.
                      type: string
                      minLength: 1
                      maxLength: 65536
                      x-kubernetes-validations:
                        - rule: "!self.matches('\"[dk]\" *:')"
                          message: must hold only public keys, as whoever may read the policy could sign with any other
                    jwksUri:
                      description: The key set's URL. In a cluster, its host must be in the chart's `externalNameAllowList`.
                      type: string
                      maxLength: 2048
                      pattern: ^https?:\/\/([-._A-Za-z0-9]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!"$-~]*)?$
                  required:
                    - issuer
                  x-kubernetes-validations:
                    - rule: has(self.jwks) != has(self.jwksUri)
                      message: needs exactly one of jwks, jwksUri
                basicAuth:
                  description: Authenticate by HTTP Basic.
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
                          default: auth
                          description: The key with the htpasswd file.
                          type: string
                          minLength: 1
                          maxLength: 253
                          pattern: ^[-._A-Za-z0-9]+$
                      required:
                        - name
                      description: The users and their password hashes.
                    format:
                      default: Htpasswd
                      description: With `Map`, the Secret maps user names to hashes.
                      type: string
                      enum:
                        - Htpasswd
                        - Map
                      maxLength: 8
                    realm:
                      default: hopgate
                      description: The realm that browsers may show.
                      type: string
                      maxLength: 256
                      pattern: ^[ -~]*$
                  required:
                    - secretRef
                claimsToHeaders:
                  default: []
                  description: Claims to send to the backend.
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      claim:
                        type: string
                        minLength: 1
                        maxLength: 256
                        description: The claim's name.
                      header:
                        type: string
                        minLength: 1
                        maxLength: 256
                        pattern: ^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$
                        x-kubernetes-validations:
                          - rule: "!(self.lowerAscii() in ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'keep-alive',
                              'te', 'trailer'])"
                            message: must not be Host, or a header that frames a message or manages its connection
                        description: The header to set.
                    required:
                      - claim
                      - header
                  x-kubernetes-validations:
                    - rule: self.all(a, self.exists_one(b, a.header.lowerAscii() == b.header.lowerAscii()))
                      message: must not name a header twice
                maxRequestBody:
                  description: The largest request body, such as `10Mi`.
                  anyOf:
                    - type: integer
                    - type: string
                  x-kubernetes-int-or-string: true
                  minimum: 1
                  maximum: 1000000000000000
                  maxLength: 16
                  pattern: ^([1-9][0-9]{0,14}|[1-9]e([0-9]|1[0-4])|([1-9][0-9]{0,5}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])([kMG]|[KMG]i)|([1-9][0-9]{0,2}(\.[0-9]{1,3})?|0\.[0-9]{0,2}[1-9])Ti?)$
                backendCredential:
                  description: A credential for backends that have none of their own.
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
              required:
                - targetRefs
              x-kubernetes-validations:
                - rule: "!has(self.apiKeys) || self.claimsToHeaders.all(c, c.header.lowerAscii() != self.apiKeys.header.lowerAscii())"
                  message: must not name the header of apiKeys
                  fieldPath: .claimsToHeaders
                - rule: "!has(self.backendCredential) || self.claimsToHeaders.all(c, c.header.lowerAscii() !=
                    self.backendCredential.header.lowerAscii())"
                  message: must not name the header of backendCredential
                  fieldPath: .claimsToHeaders
                - rule: "!has(self.anonymous) || !self.anonymous || !(has(self.apiKeys) || has(self.jwt) || has(self.basicAuth))"
                  message: must not be true beside apiKeys, jwt or basicAuth
                  fieldPath: .anonymous
              description: Who may call, and what the backend is told of them.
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
