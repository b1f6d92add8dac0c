PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml constraints.txt Cargo.toml Cargo.lock $(wildcard rust_core/*.rs)

.PHONY: demo install test quick lint docs dist wheel bench bench-learners validate faults

demo: .venv/demo-installed
	$(BIN)/python examples/make_data.py nhefs
	$(BIN)/riesz run examples/nhefs/study.yaml

install: .venv/installed

test: install
	$(BIN)/pytest -q -n 2 --dist loadgroup

# No slow tests, and a few cases of each of the others.
quick: install
	$(BIN)/pytest -q -n 2 --dist worksteal --quick

# Cargo warns when make's flags name a job server that it cannot reach.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	cargo fmt --check
	MAKEFLAGS= MFLAGS= PYO3_PYTHON=$(abspath $(BIN))/python cargo clippy --locked --all-targets --features python -- -D warnings
	MAKEFLAGS= MFLAGS= cargo test --locked

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# Zig links against an old glibc, so no container is needed. The wheel then runs with nothing else on the path.
wheel: install
	$(BIN)/pip install -q -c constraints.txt ziglang
	rm -rf dist target/wheel-check
	PATH="$(abspath $(BIN)):$$PATH" maturin build --release --zig --compatibility manylinux2014 --out dist
	$(PYTHON) -m venv target/wheel-check
	target/wheel-check/bin/pip install -q --only-binary :all: -c constraints.txt dist/*.whl
	cd target/wheel-check && PATH="$$PWD/bin" && riesz example nhefs && riesz run nhefs/study.yaml \
		--no-prefect && riesz export nhefs/results/study

# Installs the wheel, the sdist and the git checkout elsewhere, and runs a study with each,
# and with the lowest versions that are declared.
dist: install
	$(BIN)/python tests/distributions.py

bench: install .venv/peers-installed
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.limit
	$(BIN)/python -m benchmarks.wide
	$(BIN)/python -m benchmarks.survival
	$(BIN)/python -m benchmarks.periods
	$(BIN)/python -m benchmarks.sensitivity
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.simulate
	$(BIN)/python -m benchmarks.studies
	$(BIN)/python -m benchmarks.overheads
	$(BIN)/python -m benchmarks.workers
	$(BIN)/python -m benchmarks.waiting

# The last of these needs R with earth and glmnet.
bench-learners: install
	$(BIN)/python -m benchmarks.learners
	$(BIN)/python -m benchmarks.defaults
	$(BIN)/python -m benchmarks.representers
	$(BIN)/python -m benchmarks.against_r

# The figures in docs/production.md.
faults: install
	$(BIN)/python -m tests.faults
	$(BIN)/python -m tests.soak

# The figures in docs/validation.md. Designs that may fall a point or two short get more replications.
validate: install
	$(BIN)/python -m flows.simulation paper --seed 2 --out results/simulation-paper
	$(BIN)/python -m flows.simulation att survey mediation two_phase risk_curve follow_up few_events no_events \
		weak_ratio few_clusters unequal_clusters schools blocked_trial small_trial small_binary_trial idle_rule \
		--replications 1000 --seed 2 --out results/simulation-1000
	$(BIN)/python -m flows.simulation dose_response --replications 600 --seed 2 --out results/simulation-600
	$(BIN)/python -m flows.simulation policies --replications 400 --seed 2 --out results/simulation-400
	$(BIN)/python -m flows.simulation bounds regime_bounds --replications 300 --seed 2 --out results/simulation-300
	$(BIN)/python -m flows.simulation poor_overlap two_phase_hard regime poor_regime shift quantiles \
		--replications 200 --seed 2 --out results/simulation-200
	$(BIN)/python -m flows.simulation arms --replications 100 --seed 2 --out results/simulation-100
	$(BIN)/python -m flows.simulation.generator --out results/generated

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo-installed: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

# uv takes half of pip's time here, but doesn't read pip's settings, such as a mirror.
.venv/installed: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt uv
	$(BIN)/uv pip install -q --python $(BIN)/python --compile-bytecode -c constraints.txt -e '.[dev]' \
		|| $(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@ .venv/demo-installed

.venv/peers-installed: benchmarks/peers.txt | $(BIN)/python
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install -q -r benchmarks/peers.txt
	touch $@
