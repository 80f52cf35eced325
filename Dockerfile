# Untested: no test builds or runs this image. See docs/deployment.md.

FROM --platform=$BUILDPLATFORM node:22 AS player
WORKDIR /src
COPY package.json package-lock.json ./
COPY scripts scripts
RUN mkdir -p web/player && scripts/embed-player.sh

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
COPY --from=player /src/web/player web/player
ARG TARGETOS TARGETARCH
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
	go build -trimpath -tags nobadger,nomysql,nopgx -ldflags '-w -s' -o /caddy ./cmd/caddy

# Caddy's own image supplies the folders, the root certificates and the MIME types.
FROM caddy:2
COPY --from=build /caddy /usr/bin/caddy
EXPOSE 3478/udp
