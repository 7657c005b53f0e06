apiVersion: hopgate.io/v1alpha1
kind: BackendPolicy
metadata:
  name: bucket
spec:
  targetRefs: [{ group: "", kind: Service, name: bucket }]
  awsSigV4:
    service: s3
    region: us-east-1
    bucketInHost: true # The path is the key alone.
    secretRef: { name: bucket }
---
apiVersion: v1
kind: Secret
metadata:
  name: bucket
  labels: { hopgate.io/credential: "true" }
stringData:
  AWS_ACCESS_KEY_ID: demo
  AWS_SECRET_ACCESS_KEY: demo-secret
