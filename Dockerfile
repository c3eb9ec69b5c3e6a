ARG BASE=node:20-bookworm-slim

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY protocol protocol
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM ${BASE}
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN mkdir /data && chown 1000:1000 /data
VOLUME /data
ENV BTKV_HOST=0.0.0.0 BTKV_DATA_DIR=/data
USER 1000:1000
EXPOSE 7380 7381
ENTRYPOINT ["node", "/app/dist/src/cli/main.js"]
CMD ["serve"]
