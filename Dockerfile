FROM node:24-slim AS build
WORKDIR /build
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts ./scripts
COPY src ./src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-slim
ENV NODE_ENV=production FCS_CONFIG=/app/config.yaml
WORKDIR /app
COPY --from=build /build/package.json ./
COPY --from=build /build/node_modules ./node_modules
COPY --from=build /build/dist ./dist
RUN chmod +x dist/cli/main.js && ln -s /app/dist/cli/main.js /usr/local/bin/fcs-aggregator \
    && install -d -o node -g node -m 700 keys data
USER node
VOLUME ["/app/keys", "/app/data"]
EXPOSE 4019
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["node", "-e", "fetch('http://127.0.0.1:4019/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["fcs-aggregator"]
CMD ["serve"]
