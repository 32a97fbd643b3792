FROM node:20-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
# The native modules ship prebuilt, and our own "prepare" script needs the sources, which come in a later layer.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json tsconfig.build.json ./
COPY scripts scripts
COPY storage storage
COPY src src
# npm counts zod, a peer dependency, as one for development. The examples need it, so it is put back.
RUN npm run build \
  && cp -r node_modules/zod /tmp/zod \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && cp -rT /tmp/zod node_modules/zod

FROM node:20-bookworm-slim
ENV NODE_ENV=production
WORKDIR /app
COPY package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY workflows workflows
# A new volume takes the owner of the folder that it is mounted on.
RUN ln -s /app/dist/src/cli/main.js /usr/local/bin/amends \
  && mkdir /data /stand-ins \
  && chown node:node /data /stand-ins
USER node
# "docker stop" kills after 10 seconds. Give it a --time of 15 more than the command's --grace (or AMENDS_GRACE).
CMD ["amends", "--help"]
