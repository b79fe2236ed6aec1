# The Express example, on PostgreSQL. From the repository's root: docker build -f deploy/Dockerfile -t bookings .
FROM node:22-slim AS build
WORKDIR /source
COPY . .
RUN npm run build && npm pack --pack-destination /tmp
WORKDIR /app
RUN npm install /tmp/tidewell-*.tgz express@5 pg@8 && cp -r /source/build/examples/bookings /source/build/examples/express .

FROM node:22-slim
WORKDIR /app
COPY --from=build /app .
ENV NODE_ENV=production HOST=0.0.0.0 PORT=3000
USER 1000
EXPOSE 3000
# Node runs directly, with no shell or npm in between, so that SIGTERM reaches it.
CMD ["node", "express/main.js"]
