# The example's app, which Hopgate's image carries. Change the image if you pushed it under another name.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: downloads-app }
  template:
    metadata:
      labels: { app.kubernetes.io/name: downloads-app }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: app
          image: hopgate:0.2.0
          command: [node, examples/downloads/app.ts]
          env:
            - { name: HOST, value: 0.0.0.0 }
            - { name: PORT, value: "8080" }
          readinessProbe:
            tcpSocket: { port: 8080 }
            periodSeconds: 1
          lifecycle:
            # Keeps serving until every gateway has heard that this pod is leaving.
            preStop: { sleep: { seconds: 3 } }
          resources:
            requests: { cpu: 10m, memory: 64Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: app
spec:
  selector: { app.kubernetes.io/name: downloads-app }
  ports: [{ name: http, port: 80, targetPort: 8080 }]
