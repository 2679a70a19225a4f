# Every target fetches what it needs into .venv and ~/.cache. See docs/development.md.

PYTHON ?= python3
BIN := .venv/bin
RUNTIME := $(BIN)/python -m tools.runtime
PYTEST := $(BIN)/pytest -n 2 --dist loadfile
export PATH := $(CURDIR)/.venv/debian:$(PATH)

.PHONY: help demo run test quick lint test-versions test-container bench fuzz python orthanc programs
.NOTPARALLEL:

help:
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/make \1\t\2/p' Makefile | expand -t 22

demo: .venv/has-plugin orthanc ## Play a modality and a RIS against a real Orthanc
	@$(BIN)/python -m tools.demo

run: .venv/has-plugin orthanc ## Start Orthanc with orthanc.json, to send your own files to
	@exec $(BIN)/python -m tools.runtime.serve

test: lint orthanc programs ## Lint, then run every test (or TESTS=path)
	$(PYTEST) $(TESTS)

quick: lint ## Lint, then run the quick tests that need no server
	@$(RUNTIME) programs dcmtk dicom3tools
	$(PYTEST) tests/unit -k 'not postgresql' -m 'not slow'

lint: .venv/has-dev ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test-versions: .venv/has-dev programs ## Run the real-Orthanc tests on Debian sid's and 12's Orthanc
	@failed=; for suite in sid bookworm; do \
	  export ORTHANC_SUITE=$$suite; \
	  $(RUNTIME) orthanc && $(PYTEST) $(or $(TESTS),tests/orthanc) || failed="$$failed $$suite"; \
	done; \
	[ -z "$$failed" ] || { echo "Failed on:$$failed"; exit 1; }

test-container: .venv/has-dev ## Build the image with buildah and send an object through it (root)
	@$(RUNTIME) programs dcmtk
	@$(call need,command -v buildah && command -v debootstrap,buildah debootstrap)
	$(BIN)/pytest --container tests/deployment/test_image.py

bench: .venv/has-dev orthanc ## Measure speed and memory against stock Orthanc (ARGS=--help)
	@$(RUNTIME) programs dcmtk dicom3tools
	$(BIN)/python -m tools.bench $(ARGS)

fuzz: .venv/has-dev .venv/has-fuzz ## Fuzz the readers of DICOM, HL7 and settings (ARGS=--help)
	$(BIN)/python -m tools.fuzz $(ARGS)

orthanc:
	@$(RUNTIME) orthanc

programs:
	@$(RUNTIME) programs

.venv/has-%: pyproject.toml | python
	@$(PYTHON) -m tools.runtime venv $(filter-out plugin,$*)
	@touch $@

python:
	@$(call need,$(PYTHON) -c 'import venv',python3 ca-certificates)
	@$(PYTHON) -c 'import tomllib' 2>/dev/null || \
	  { echo "Python 3.11 or later is needed. Name one: make PYTHON=python3.11 ..."; exit 1; }

# $(call need,CHECK,PACKAGES): the few packages that have to be installed, not unpacked.
define need
{ $(1); } >/dev/null 2>&1 || \
if [ "$$(id -u)" = 0 ]; then \
  apt-get update; DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $(2); \
else echo "Run this as root first: apt-get install $(2)"; exit 1; fi
endef
