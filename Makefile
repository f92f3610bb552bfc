CARGO ?= cargo
CARGO_TARGET_DIR ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/waypost/target
# The real clients of `make e2e`.
E2E_TOOLS ?= $(abspath $(CARGO_TARGET_DIR))/tools
export CARGO_TARGET_DIR E2E_TOOLS

.PHONY: help run test e2e lint bench

help:
	@echo 'make run     build Waypost and serve on http://127.0.0.1:3000 (flags go in ARGS)'
	@echo 'make test    the tests that need only Rust and Postgres (a filter goes in ARGS)'
	@echo 'make e2e     the tests with go-libipni, Helia and Kubo'
	@echo 'make lint    formatting and lints, for every language'
	@echo 'make bench   the benchmark'

run:
	@scripts/install-missing compiler postgres
	$(CARGO) run --locked --release -p waypost -- serve $(ARGS)

test:
	@scripts/install-missing compiler postgres openssl
	$(CARGO) test --locked --workspace --no-fail-fast $(ARGS)

# Everything is fetched and built first, since the tests themselves have no network.
e2e:
	@scripts/install-missing compiler postgres go npm ip
	scripts/install-js
	scripts/build-kubo "$(E2E_TOOLS)"
	go build -C e2e/go -buildvcs=false -o "$(E2E_TOOLS)/libipni-client" .
	$(CARGO) build --locked --workspace --bins --test clients
	scripts/loopback-only $(CARGO) test --frozen --workspace --test clients $(ARGS)

lint:
	@scripts/install-missing compiler rustfmt clippy go npm shellcheck
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets --test clients -- -D warnings
	! gofmt -l e2e/go | grep .
	go vet -C e2e/go ./...
	scripts/install-js
	npm run --prefix e2e/js lint
	shellcheck scripts/* .ci/run

bench:
	@scripts/install-missing compiler postgres wrk
	$(CARGO) build --locked --release -p waypost
	$(CARGO) bench --locked -p waypost-e2e --bench baseline -- $(ARGS)
