# Debian, whose glibc the tests and the memory figures are of. musl's allocator behaves otherwise.
ARG NODE_IMAGE=node:24-bookworm-slim

# The first two stages run on the builder's own processor, since npm ci can crash under emulation. What they give must
# run on the target's. Each install has a stage of its own, so that a change to the source repeats neither.
FROM --platform=$BUILDPLATFORM ${NODE_IMAGE} AS dependencies
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
ARG TARGETARCH
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund ${TARGETARCH:+--cpu=$(echo $TARGETARCH | sed s/amd64/x64/)} \
  && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.[cm]ts' \) -exec rm {} +

FROM --platform=$BUILDPLATFORM ${NODE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN node scripts/bundle.ts \
  && mkdir -p /out/examples/downloads /out/run \
  && cp -r package.json dist /out/ \
  && cp examples/downloads/app.ts examples/downloads/store.ts /out/examples/downloads/

FROM ${NODE_IMAGE}
ENV NODE_ENV=production
WORKDIR /app
USER 1000:1000
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /out/ ./
