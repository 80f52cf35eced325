# Every target installs what it lacks: see scripts/need.sh and docs/development.md.

SHELL := bash
MAKEFLAGS += --no-print-directory
.DEFAULT_GOAL := help

# Browser tests and benchmarks need the machine to themselves.
.NOTPARALLEL:

# Debian keeps nginx, varnishd and tc in sbin, which is not on an ordinary user's PATH.
export PATH := $(CURDIR)/.cache/bin:$(PATH):/usr/sbin:/sbin
export CADDY := $(CURDIR)/bin/caddy

PORT ?= 8080
FUZZTIME ?= 30s
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64

NEED := scripts/need.sh
PACKAGES := node_modules/.package-lock.json

.PHONY: help build dist demo test test-all lint lint-web lint-go test-web test-go test-browser test-demo \
	test-browser-slow test-tools test-all-tools \
	bundles fuzz bench bench-swarm bench-native bench-memory bench-scale bench-hits bench-stalls bench-policies bench-peers conformance soak node

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-18s %s\n", $$1, $$2 }' Makefile

build: ## Build bin/caddy: standard Caddy with peeredge
	@$(NEED) go
	@scripts/embed-player.sh || echo "Building without hls.js. The watch page and native HLS then need the option player_script." >&2
	@test -e bin/caddy || echo "The first build of Caddy takes a few minutes."
	go build -o bin/caddy ./cmd/caddy

dist: ## Build static binaries, .deb packages and checksums into dist/ (PLATFORMS=linux/amd64, VERSION=1.0.0)
	@$(NEED) go git dpkg-deb zip
	scripts/dist.sh $(PLATFORMS)

demo: $(PACKAGES) ## Serve two sample streams, to watch in two windows (PORT=8080)
	@$(NEED) ffmpeg
	@$(MAKE) build
	@PORT=$(PORT) exec demo/run.sh

# What fails in seconds comes first. The Go linter reuses what the build compiled.
test: test-tools lint-web test-web build lint-go test-go test-browser test-demo ## Lint, and run the Go, browser and demo tests

test-all: test-all-tools test test-browser-slow ## Also the slow tests, the .deb, and a build by xcaddy
	go test -tags slow -count=1 -timeout 30m ./e2e/...
	@$(NEED) xcaddy
	scripts/check-xcaddy.sh

# One request for all of them, so that sudo asks once and at the start.
test-tools:
	@$(NEED) go gcc node ffmpeg chromium redis-server ip prometheus

test-all-tools:
	@$(NEED) go gcc node ffmpeg chromium redis-server ip prometheus firefox-esr webkitgtk turnserver git curl dpkg-deb lintian systemd-analyze nginx-rtmp

lint: lint-web lint-go ## Run the linters, and check formatting, types and bundles

lint-web: $(PACKAGES)
	npm run lint
	npm run typecheck
	npx tsc --project demo
	npx tsc --project examples/consent
	npm run check:bundles

lint-go:
	@$(NEED) golangci-lint
	golangci-lint run ./...

test-web: $(PACKAGES) ## Only the script's unit tests
	npm run test:unit

test-go: test-tools build ## Only the Go tests, with the race detector
	scripts/test-go.sh

test-browser: test-tools build $(PACKAGES) ## Only the browser tests
	npm run test:browser

test-browser-slow: test-all-tools build $(PACKAGES) ## Only the slow browser tests, with Firefox, coturn and the release
	scripts/build-release.sh
	npm run test:browser:slow

test-demo: test-tools build $(PACKAGES) ## Only the test of the demo
	node e2e/browser/isolate.js --test --test-reporter=spec e2e/demo/demo.test.js

bundles: $(PACKAGES) ## Rebuild the committed bundles in web/dist and web/dashboard/dist
	npm run build

fuzz: ## Run every Go fuzz target (FUZZTIME=30s each)
	@$(NEED) go
	scripts/fuzz.sh $(FUZZTIME)

soak: build ## Run 20 minutes of churn and reloads, and fail unless memory, goroutines and descriptors stay flat (ARGS=-h)
	@$(NEED) redis-server
	go run ./bench/soak $(ARGS)

bench: bench-swarm bench-native bench-hits bench-stalls bench-policies bench-peers bench-memory bench-scale ## Run all benchmarks

bench-swarm: build $(PACKAGES) ## Measure offload with real browsers, beside p2p-media-loader (ARGS=-h)
	@$(NEED) ffmpeg chromium chromium-headless-shell ip nft redis-server
	go build -o .cache/bin/delayline ./bench/swarm/delayline
	npm run --silent bench:swarm -- $(ARGS)

bench-native: build $(PACKAGES) ## Measure how much later a page starts that is moved to hls.js (ARGS=-h)
	@$(NEED) ffmpeg chromium ip
	npm run --silent bench:native -- $(ARGS)

bench-memory: build $(PACKAGES) ## Measure a browser's memory over a 30-minute viewing (ARGS=-h)
	@$(NEED) ffmpeg chromium ip nft
	npm run --silent bench:memory -- $(ARGS)

bench-hits: build ## Measure cache hits beside nginx and Varnish (ARGS=-h)
	@$(NEED) nginx varnishd wrk h2load
	go run ./bench/hits $(ARGS)

bench-stalls: build ## Measure stalls behind a slow origin, beside nginx and Varnish
	@$(NEED) nginx varnishd
	go run ./bench/stalls

bench-policies: build ## Measure replacement against LRU and the optimum (ARGS=-h)
	@$(NEED) varnishd
	go run ./bench/policies $(ARGS)

bench-peers: build ## Simulate swarms of 100 to 100,000 viewers, and the papers' studies of peers
	"$(CADDY)" peeredge simulate --peers
	"$(CADDY)" peeredge simulate --papers

bench-scale: build ## Measure 100 headless viewers, and 10,000 on one tracker (ARGS=-h)
	@$(NEED) redis-server
	go run ./bench/scale $(ARGS)

conformance: build $(PACKAGES) ## Run the HTTP cache test suite beside nginx and Varnish (ARGS=-h)
	@$(NEED) nginx varnishd
	go run ./bench/conformance $(ARGS)

node:
	@$(NEED) node

$(PACKAGES): package-lock.json | node
	npm ci --no-audit --no-fund
