# One image runs the operator and the gateways. Build it from the repository's Dockerfile.
image:
  repository: hopgate
  tag: "" # The chart's appVersion.
  pullPolicy: IfNotPresent
# Each must exist in the release's namespace, and in every namespace that has a Gateway.
imagePullSecrets: []
# Whether the bundled Redis and Jaeger run as the user 1000. auto: yes, except on OpenShift, which assigns its own.
fixedUserIds: auto

crds:
  # Installs and upgrades Hopgate's five CRDs. An uninstall leaves them, and so your policies.
  install: true

gatewayClass:
  create: true
  name: hopgate

# A Gateway in the release's namespace, ready for routes.
defaultGateway:
  create: true
  name: hopgate
  listeners:
    - name: http
      port: 80
      protocol: HTTP
      allowedRoutes:
        namespaces:
          from: Same
  addresses: []
  tls: {} # The Gateway's own `tls`, for client certificates.
  infrastructure: {}

# Serving Ingresses as they are: see docs/reference/ingress.md.
ingress:
  classes: [] # Such as [nginx].
  # NAMESPACE/NAME. Empty: the default Gateway, which then takes routes from all namespaces and has HTTPS on port 443.
  gateway: ""
  defaultCertificate: "" # A Secret in the release's namespace, for hosts that have no certificate of their own.
  writeStatus: true # Turn it off while another controller serves the same classes.

# The pods of every Gateway. A Gateway can override the values down to shutdownGrace for itself.
gateway:
  autoscaling:
    enabled: true
    minReplicas: 2
    maxReplicas: 20
    targetCPUUtilization: 70 # Percent of the CPU request.
    scaleDownStabilization: 5m
  replicas: 2 # Used while autoscaling is off; null leaves the number to another controller.
  resources:
    # A worker can use one core. The memory limit is the pod's budget, all of which a pile-up of clients may take.
    # The disk cache may outgrow the storage request, as it gives way before the node runs short. It stays under a limit.
    requests: { cpu: 1, memory: 1Gi, ephemeral-storage: 1Gi }
    limits: { memory: 1Gi }
  service:
    type: LoadBalancer
    externalTrafficPolicy: Local # Keeps the client's address.
    # true: a Gateway is not Programmed until its load balancer has granted an address.
    waitForLoadBalancer: false
    # loadBalancerClass: ""
    # loadBalancerSourceRanges: []
  workers: 1 # Processes in each pod; one for each core that it requests.
  trustedProxies: 0 # Proxies in front whose X-Forwarded-For is believed.
  trustedHeaders: [] # Further headers that those proxies write themselves, such as X-Forwarded-User.
  proxyProtocol: false # Every connection must then start with a PROXY protocol header.
  accessLog: true
  mergeSlashes: true # false: backends get a path's doubled slashes, as one that holds a URL needs.
  cacheMemory: 256Mi
  cacheDisk: 10Gi # An emptyDir behind each pod's memory, used only by a CachePolicy; 0 for none.
  limits: {} # Timeouts and sizes, as for the flag --limit; for example {idleTimeout: 15m}.
  shutdownDelay: 10s # Serving goes on for this long, while load balancers learn that the pod is leaving.
  shutdownGrace: 30s # Then requests in flight have this long to finish.

  env: []
  podLabels: {}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

# Your own filter modules: the name that the module exports, and its source.
#   helm upgrade ... --set-file filters.my-filter=my-filter.ts
filters: {}

# The hosts, exact or *.suffix, that an ExternalName Service may name.
externalNameAllowList: []

# The namespaces whose BackendPolicies may sign with the gateway pods' own AWS identity (IRSA or EKS Pod Identity).
awsIdentityNamespaces: []

# Holds the rate limits' buckets. With neither `url` nor `bundled`, each pod counts alone.
redis:
  # redis://HOST:PORT, redis+sentinel://HOST,HOST/PRIMARY or redis+cluster://HOST,HOST; rediss for TLS.
  url: ""
  passwordSecret: { name: "", key: password }
  caSecret: { name: "", key: ca.crt }
  # While `url` is empty: one pod.
  bundled: true
  # Keeps its data on a PersistentVolumeClaim, which an uninstall leaves.
  persistence:
    # auto: wherever there is a default StorageClass, or one of the last two values is set. true: the pod waits for a volume.
    enabled: auto
    size: 1Gi
    storageClassName: "" # The cluster's default.
    existingClaim: "" # In place of a new one.
  image: redis:7.4-alpine
  maxMemory: 512mb # When it is full, writes fail and nothing is evicted.
  resources:
    requests: { cpu: 50m, memory: 128Mi }
    limits: { memory: 1Gi }

# Holds what CachePolicies with `store: Shared` keep, apart from the buckets. With none, they go to the Redis above.
cacheRedis:
  url: ""
  passwordSecret: { name: "", key: password }
  caSecret: { name: "", key: ca.crt }
  # While `url` is empty and the Redis above is the bundled one.
  bundled: true
  image: redis:7.4-alpine
  maxMemory: 512mb
  resources:
    requests: { cpu: 50m, memory: 64Mi }
    limits: { memory: 1Gi }

tracing:
  # It may use $(HOST_IP), the node's address, and the variables of gateway.env.
  endpoint: "" # An OTLP collector: http://collector.monitoring:4318, or port 4317 for gRPC. Empty: the bundled Jaeger, if any.
  sampling: 1 # The share of requests that are traced, 0 to 1.
  trustCallers: false # Lets the sampled flag of a client's traceparent decide instead.

# One pod that keeps recent traces in memory: for trying things out.
jaeger:
  enabled: false
  image: jaegertracing/jaeger:2.12.0
  maxTraces: 20000
  resources:
    requests: { cpu: 50m, memory: 128Mi }
    limits: { memory: 1Gi }

# A ServiceMonitor for the operator and a PodMonitor for the gateways. Needs the Prometheus Operator's CRDs.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# The alert rules of files/alerts.yaml, as a PrometheusRule. Needs the Prometheus Operator's CRDs.
alerts:
  enabled: false
  labels: {}

# The Grafana dashboard, as a ConfigMap for Grafana's sidecar to find.
dashboard:
  enabled: false
  labels: { grafana_dashboard: "1" }

meteringApi:
  # For accounts, balances and the ledger. The API server must reach the operator's pods on port 10250.
  enabled: true

# Limits who can reach the release's pods, and its Gateways' admin port.
networkPolicy:
  enabled: false
  gatewayNamespaces: [] # Those that have Gateways, beside the release's own. Each must exist.
  # NetworkPolicy peers that may reach the metrics ports and Jaeger's query API.
  monitoringFrom:
    - namespaceSelector:
        matchLabels: { kubernetes.io/metadata.name: monitoring }

operator:
  replicas: 2
  logLevel: info
  # A Secret with tls.crt, tls.key and ca.crt for RELEASE-operator.NAMESPACE.svc. Empty: the operator makes one.
  tlsSecret: ""
  # The operator connects to Redis too: repeat here any HOPGATE_REDIS_* variable of gateway.env.
  env: []
  resources:
    requests: { cpu: 100m, memory: 192Mi }
    limits: { memory: 1Gi }
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
