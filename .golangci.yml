version: "2"
run:
  timeout: 10m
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
      rules:
        badger:
          files: ["!**/shardstore/native/**", "!**/bench/**"]
          deny:
            - { pkg: github.com/dgraph-io/badger, desc: only the native kind knows Badger }
        below-api:
          files: ["!**/api/**", "!**/cmd/**", "!**/bench/**", "!$test"]
          deny:
            - { pkg: github.com/timesplice/timesplice/api, desc: imports point from cmd inward }
            - { pkg: github.com/gorilla/mux, desc: routes belong to api }
        below-router:
          files: ["**/catalog/**", "**/shardstore/**", "**/splitplan/**", "**/watcher/**", "!$test"]
          deny:
            - { pkg: github.com/timesplice/timesplice/router, desc: imports point from cmd inward }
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
      # Closing what was only read can't lose anything; writers check their Close.
      - linters: [errcheck]
        source: 'defer .*\.Close\(\)'
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/timesplice/timesplice]
