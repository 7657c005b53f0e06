# Publishes the image and the chart for a tag such as v0.2.0. CONTRIBUTING.md has the steps and the settings.
name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with: { persist-credentials: false }
      - name: Check that the tag is the package's and the chart's version
        run: |
          for version in "$(jq -r .version package.json)" $(yq '.version, .appVersion' charts/hopgate/Chart.yaml); do
            if [ "v$version" != "$GITHUB_REF_NAME" ]; then
              echo "::error::The tag is $GITHUB_REF_NAME, but package.json or Chart.yaml says $version."
              exit 1
            fi
          done
      - uses: actions/setup-node@v4
        with: { node-version: 24 }
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends redis-server faketime nghttp2-client
      - run: npm ci
      - run: npm run lint && npm run types && npm run drift && npm test

  publish:
    needs: check
    runs-on: ubuntu-latest
    timeout-minutes: 60
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v4
        with: { persist-credentials: false }
      - name: Choose the registry
        id: to
        env:
          REGISTRY: ${{ vars.REGISTRY }}
        run: |
          : "${REGISTRY:?Set this variable of the repository: see CONTRIBUTING.md}"
          prefix=${REGISTRY,,}
          {
            echo "host=${prefix%%/*}"
            echo "image=$prefix/hopgate"
            echo "charts=oci://$prefix/charts"
            echo "version=${GITHUB_REF_NAME#v}"
          } >>"$GITHUB_OUTPUT"
      - uses: docker/setup-buildx-action@v3
      - uses: azure/setup-helm@v4
      # Helm reads Docker's login too.
      - uses: docker/login-action@v3
        with:
          registry: ${{ steps.to.outputs.host }}
          username: ${{ vars.REGISTRY_USER || github.actor }}
          password: ${{ secrets.REGISTRY_PASSWORD }}
      - name: Build and push the image
        uses: docker/build-push-action@v6
        with:
          context: .
          platforms: linux/amd64,linux/arm64
          push: true
          sbom: true
          tags: ${{ steps.to.outputs.image }}:${{ steps.to.outputs.version }}
          labels: |
            org.opencontainers.image.source=${{ github.server_url }}/${{ github.repository }}
            org.opencontainers.image.revision=${{ github.sha }}
            org.opencontainers.image.licenses=Apache-2.0
      - name: Package the chart with that image as its default
        env:
          IMAGE: ${{ steps.to.outputs.image }}
        run: |
          sed -i "s|^  repository: hopgate$|  repository: $IMAGE|" charts/hopgate/values.yaml
          helm template hopgate charts/hopgate --kube-version 1.37.0 | grep -F "$IMAGE:${GITHUB_REF_NAME#v}"
          helm package charts/hopgate
      - name: Push the chart
        env:
          CHARTS: ${{ steps.to.outputs.charts }}
        run: helm push "hopgate-${GITHUB_REF_NAME#v}.tgz" "$CHARTS"
