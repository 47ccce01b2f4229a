name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    name: lint, types, layers, manual, and tests with no skips
    runs-on: ubuntu-latest
    container: python:3.15-bookworm
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-node@v7
        with:
          node-version: 26
      - run: .ci/run

  tests:
    name: ${{ matrix.system }}, ${{ matrix.dependencies.name }} dependencies
    runs-on: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        dependencies:
          - {name: oldest, resolution: lowest-direct}
          - {name: newest, resolution: highest}
    steps:
      - uses: actions/checkout@v7
      - uses: astral-sh/setup-uv@v10.3.2
      - run: uv venv
      - run: uv pip install --resolution ${{ matrix.dependencies.resolution }} -e ".[test]"
      - run: uv run --no-sync pytest -n auto
