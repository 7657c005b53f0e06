#!/bin/bash
# Fetches the CRDs of the Gateway API releases that tests install, into $CACHE/crds/RELEASE.
set -euo pipefail
mkdir -p "$CACHE/crds" && cd "$CACHE/crds"
for release in v1.3.0 v1.4.0 v1.6.3 v1.7.0; do
  [ -d "$release/standard" ] && continue
  # An older Go will not unpack a module that asks for a newer one, although nothing of it is compiled.
  folder=$(GOTOOLCHAIN=go1.27.3 go mod download -json "sigs.k8s.io/gateway-api@$release" | jq -er .Dir)
  ln -sfn "$folder/config/crd" "$release"
done
