# Any image with Node 20.19 or later, npm and glibc. The file lock's addon has no build for musl.
ARG BASE=node:24-bookworm-slim

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY protocol protocol
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM ${BASE}
COPY --from=build /app/package.json /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
RUN chmod +x /app/dist/src/cli/main.js && ln -s /app/dist/src/cli/main.js /usr/local/bin/btkv \
  && mkdir /data && chown 1000:1000 /data
ENV BTKV_HOST=0.0.0.0 BTKV_DATA_DIR=/data
USER 1000:1000
WORKDIR /data
VOLUME /data
EXPOSE 7380 7381
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["node", "/app/dist/src/cli/health.js"]
# No shell stands between Docker and the server, so signals reach it.
ENTRYPOINT ["btkv"]
CMD ["serve"]
