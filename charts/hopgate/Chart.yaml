apiVersion: v2
name: hopgate
description: A Gateway API implementation with internal redirects, cost-based rate limits and a streaming cache
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.31.0-0"
keywords: [gateway-api, proxy, rate-limit, cache]
annotations:
  artifacthub.io/license: Apache-2.0
