version: "2"
run:
  timeout: 20m
  build-tags: [gms_pure_go]
linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
  settings:
    depguard:
      # The tiers, from high to low. A package imports only from its own tier and lower ones.
      # Each rule is named for a tier, and its `files` are those that must not import that tier.
      # Go's own rule for internal directories does the rest.
      rules:
        tier-api:
          files: ["!${config-path}/{cmd,api}/**"]
          deny:
            - pkg: github.com/timesplice/timesplice/api
            - pkg: github.com/gorilla/mux
        tier-app:
          files: ["!${config-path}/{cmd,api,internal/app}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/internal/app }]
        tier-promproxy:
          files: ["!${config-path}/{cmd,api,internal/app,router/promproxy}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/router/promproxy }]
        tier-router:
          files: ["!${config-path}/{cmd,api,internal/app,router/promproxy}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/router$ }]
        tier-write:
          files: ["${config-path}/router/internal/**", "!${config-path}/router/internal/write/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/router/internal/write }]
        tier-plan:
          files: ["${config-path}/router/internal/**", "!${config-path}/router/internal/{write,plan}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/router/internal/plan }]
        tier-query:
          files: ["${config-path}/router/internal/**", "!${config-path}/router/internal/{write,plan,query,verify}/**"]
          deny:
            - pkg: github.com/timesplice/timesplice/router/internal/query
            - pkg: github.com/timesplice/timesplice/router/internal/verify
        tier-read:
          files: ["${config-path}/router/internal/**", "!${config-path}/router/internal/{write,plan,query,verify,schema,read}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/router/internal/read }]
        # A read is given its view, so it must not discover shards either.
        tier-discover:
          files: ["${config-path}/router/internal/**", "!${config-path}/router/internal/{write,discover}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/router/internal/discover }]
        tier-layout:
          files: ["${config-path}/router/internal/**", "!${config-path}/router/internal/{write,plan,query,verify,schema,read,discover,layout}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/router/internal/layout }]
        # archive, local, settings, cache, semijoin, constant and labeling. Below them is datadir.
        tier-state:
          files: ["${config-path}/router/internal/datadir/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/router }]
        # Every package under shardstore that no lower tier names.
        tier-kinds:
          files: ["${config-path}/shardstore/*.go", "${config-path}/{internal/format,shardstore/{metrics,agg,expr},internal/base,catalog,splitplan,watcher}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/shardstore/ }]
          list-mode: lax
          allow:
            - github.com/timesplice/timesplice/shardstore/metrics
            - github.com/timesplice/timesplice/shardstore/agg
            - github.com/timesplice/timesplice/shardstore/expr
        tier-format:
          files: ["${config-path}/shardstore/*.go", "${config-path}/{shardstore/{metrics,agg,expr},internal/base,catalog,splitplan,watcher}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/internal/format }]
        tier-contract:
          files: ["${config-path}/{shardstore/{agg,expr},internal/base,catalog,splitplan,watcher}/**"]
          deny:
            - pkg: github.com/timesplice/timesplice/shardstore$
            - pkg: github.com/timesplice/timesplice/shardstore/metrics
        tier-agg:
          files: ["${config-path}/{shardstore/expr,internal/base,catalog,splitplan,watcher}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/shardstore/agg }]
        tier-expr:
          files: ["${config-path}/{internal/base,catalog,splitplan,watcher}/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/shardstore/expr }]
        tier-algorithms:
          files: ["${config-path}/{internal/base,catalog/span}/**"]
          deny:
            - pkg: github.com/timesplice/timesplice/catalog$
            - pkg: github.com/timesplice/timesplice/catalog/calendar
            - pkg: github.com/timesplice/timesplice/splitplan
            - pkg: github.com/timesplice/timesplice/watcher
        # Below it is catalog/span.
        tier-base:
          files: ["${config-path}/catalog/span/**"]
          deny: [{ pkg: github.com/timesplice/timesplice/internal/base }]
        # Every import of a package that is in no tier fails.
        tier-unknown:
          files:
            - "!${config-path}/{cmd,api,internal/{app,format,base},router/promproxy,shardstore}/**"
            - "!${config-path}/router/internal/{write,plan,query,verify,schema,read,discover,layout,archive,local,settings,cache,semijoin,constant,labeling,datadir}/**"
            - "!${config-path}/{router,catalog,catalog/calendar,catalog/span,splitplan,splitplan/forecast,watcher}/*.go"
          deny:
            - { pkg: $gostd, desc: &no-tier "this package is in no tier: move it, or give it one in .golangci.yml" }
            - { pkg: github.com/, desc: *no-tier }
        tier-tests-only:
          deny: [{ pkg: github.com/timesplice/timesplice/internal/test }]

        access-without-http:
          files: ["${config-path}/internal/app/access/**", "!$test"]
          deny: [{ pkg: net/http, desc: tokens and memory limits must work for any protocol }]
        sql-engine:
          files: ["!${config-path}/{internal/app/sql,api/mysql}/**"]
          deny: [{ pkg: github.com/dolthub/, desc: only the SQL packages know the engine and its parser }]
        badger:
          files: ["!${config-path}/{shardstore/native,bench}/**"]
          deny: [{ pkg: github.com/dgraph-io/badger, desc: only the native kind knows Badger }]
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # Tests and tools may import from any tier.
      - linters: [depguard]
        path: _test\.go$|^(internal/test|bench|\.ci)/
        text: from list 'tier-
      # Closing a file that was only read can't lose data. Writers check their Close.
      - linters: [errcheck]
        source: 'defer .*\.Close\(\)'
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/timesplice/timesplice]
