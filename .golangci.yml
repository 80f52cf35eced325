version: "2"

run:
  # Lint the slow tests and the release's recorder too, though `make test` does not run them.
  build-tags: [slow, record]
  # Wait for another run, such as an editor's, instead of failing.
  allow-serial-runners: true

linters:
  default: standard
  enable:
    - bidichk
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - makezero
    - misspell
    - modernize
    - nilnesserr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      rules:
        only-caddymodule-knows-caddy:
          files: ["!**/caddymodule/**", "!**/cmd/caddy/**"]
          deny:
            - pkg: github.com/caddyserver/caddy
              desc: only caddymodule imports Caddy, so that other tests build in seconds
        routes-know-only-caddy:
          files: ["**/caddymodule/internal/routes/*.go"]
          deny:
            - pkg: github.com/peeredge/peeredge
              desc: routes reads Caddy's config, and knows no other part of peeredge
        commands-hold-no-server-state:
          files: ["**/caddymodule/internal/command/*.go"]
          deny:
            - pkg: github.com/peeredge/peeredge/tracker
              desc: a command reaches a running server over HTTP
            - pkg: github.com/peeredge/peeredge/segstore
              desc: a command reaches a running server over HTTP
        purge-goes-through-the-edge:
          files: ["**/internal/purge/*.go"]
          deny:
            - pkg: github.com/peeredge/peeredge/tracker
              desc: a purge asks the edge, which withdraws the digests
            - pkg: github.com/peeredge/peeredge/segstore
              desc: a purge asks the edge, which knows the keys
        tracker-knows-no-edge:
          files: ["${base-path}/tracker/**", "**/internal/stats/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge
              desc: the edge is a Source to the tracker and to stats, and neither imports it
            - pkg: github.com/peeredge/peeredge/segstore
              desc: the tracker and stats know nothing of stored bytes
        tracker-leaves-know-only-bounded:
          list-mode: lax
          files: ["**/tracker/internal/{bounded,conn,credit,index,network,ticket}/**", "!$test"]
          allow: [github.com/peeredge/peeredge/tracker/internal/bounded]
          deny:
            - pkg: github.com/peeredge/peeredge/tracker
              desc: imports go from tracker to cluster to abuse to these packages, and from them only to bounded
        tracker-abuse-knows-only-addresses:
          list-mode: lax
          files: ["**/tracker/internal/abuse/**", "!$test"]
          allow: [github.com/peeredge/peeredge/tracker/internal/bounded, github.com/peeredge/peeredge/tracker/internal/network]
          deny:
            - pkg: github.com/peeredge/peeredge/tracker
              desc: abuse weighs complaints, and knows no connection, swarm or other edge
        tracker-cluster-knows-no-viewer:
          files: ["**/tracker/internal/cluster/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/tracker/internal/conn
              desc: cluster deals with edges, and not with viewers
            - pkg: github.com/peeredge/peeredge/tracker/internal/credit
              desc: cluster deals with edges, and not with viewers
        tracker-reaches-redis-through-cluster:
          files: ["${base-path}/tracker/*.go", "!$test"]
          deny:
            - pkg: github.com/redis/go-redis
              desc: Redis is behind the interfaces of cluster and index
            - pkg: github.com/coder/websocket
              desc: WebSockets are behind conn
        # edge -> remote, report -> share -> ahead -> cache -> origin -> rules -> cachekey, httpcache
        only-from-above-remote:
          files: ["$all", "!**/internal/edge/*.go"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge/remote$
              desc: only the edge's packages above remote import it
        only-from-above-report:
          files: ["$all", "!**/internal/edge/*.go"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge/report$
              desc: only the edge's packages above report import it
        only-from-above-share:
          files: ["$all", "!**/internal/edge/*.go", "!**/internal/edge/{remote,report}/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge/share$
              desc: only the edge's packages above share import it
        only-from-above-ahead:
          files: ["$all", "!**/internal/edge/*.go", "!**/internal/edge/{remote,report}/**", "!**/internal/edge/share/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge/ahead$
              desc: only the edge's packages above ahead import it
        only-from-above-cache:
          files: ["$all", "!**/internal/edge/*.go", "!**/internal/edge/{remote,report}/**", "!**/internal/edge/share/**", "!**/internal/edge/ahead/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge/cache$
              desc: only the edge's packages above cache import it
        only-from-above-origin:
          files: ["$all", "!**/internal/edge/*.go", "!**/internal/edge/{remote,report}/**", "!**/internal/edge/share/**", "!**/internal/edge/ahead/**", "!**/internal/edge/cache/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge/origin$
              desc: only the edge's packages above origin import it
        only-from-above-rules:
          files: ["$all", "!**/internal/edge/*.go", "!**/internal/edge/{remote,report}/**", "!**/internal/edge/share/**", "!**/internal/edge/ahead/**", "!**/internal/edge/cache/**", "!**/internal/edge/origin/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge/rules$
              desc: only the edge's packages above rules import it
        only-from-above-cachekey:
          files: ["$all", "!**/internal/edge/*.go", "!**/internal/edge/{remote,report}/**", "!**/internal/edge/share/**", "!**/internal/edge/ahead/**", "!**/internal/edge/cache/**", "!**/internal/edge/origin/**", "!**/internal/edge/rules/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge/cachekey$
              desc: only the edge's packages above cachekey import it
        nothing-below-imports-edge:
          files: ["**/internal/edge/*/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/internal/edge$
              desc: the edge's packages import only those below them
        only-share-knows-the-tracker:
          files: ["**/internal/edge/**", "!**/internal/edge/share/**", "!$test"]
          deny:
            - pkg: github.com/peeredge/peeredge/tracker
              desc: of the edge's packages, only share imports the tracker
        httpcache-is-a-leaf:
          files: ["**/internal/httpcache/**"]
          deny:
            - pkg: github.com/peeredge/peeredge
              desc: httpcache knows RFC 9111 alone
        viewer-decisions-are-pure:
          files: ["**/internal/peer/decide/*.go", "!$test"]
          list-mode: strict
          allow: [cmp$, math$, slices$, github.com/hashicorp/golang-lru/v2/simplelru$, github.com/peeredge/peeredge/internal/wire$]
        only-rtc-knows-webrtc:
          files: ["**/internal/peer/**", "!**/internal/peer/rtc/**"]
          deny:
            - pkg: github.com/pion
              desc: a headless peer gets its links from a Linker
        simulator-moves-no-bytes:
          files: ["**/internal/sim/**", "**/internal/worth/**"]
          deny:
            - pkg: github.com/peeredge/peeredge/tracker
              desc: the simulator shares pure packages with the product, and runs no tracker
            - pkg: github.com/peeredge/peeredge/internal/peer$
              desc: a viewer's decisions are in internal/peer/decide
    errcheck:
      # A failed write means that the viewer has left, and there is nobody to tell.
      exclude-functions:
        - (net/http.ResponseWriter).Write
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,*testing.B,testing.TB" }]
        - name: context-keys-type
        - name: error-return
        - name: error-strings
        - name: exported
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: unreachable-code
        - name: var-naming
  exclusions:
    presets: [std-error-handling]
    paths: [node_modules]
    rules:
      - path: _test\.go
        linters: [errcheck]
      # These two exports are deprecated only for other modules.
      - linters: [staticcheck]
        text: "SA1019: .* no other module can"

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/peeredge/peeredge]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
