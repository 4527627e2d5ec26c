name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run
  versions:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        include:
          - python: "3.10"
            pins: numpy==1.24.0 scipy==1.11.1 scikit-learn==1.6.0 joblib==1.4.0 threadpoolctl==3.1.0
          - python: "3.x"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install ".[test]" ${{ matrix.pins }} && python -m pytest -q -n 2 -m ""
  platforms:
    runs-on: ubuntu-latest
    container: debian:bookworm
    strategy:
      fail-fast: false
      matrix:
        include:
          - script: aarch64
            packages: g++-aarch64-linux-gnu qemu-user
          - script: clang
            packages: clang libc++-dev libc++abi-dev python3-dev
          - script: windows
            packages: bzip2 curl g++-mingw-w64-x86-64-posix wine wine64
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update && apt-get install --yes cmake ninja-build python3-pip ${{ matrix.packages }}
      - if: matrix.script == 'windows'
        uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - run: bash .ci/${{ matrix.script }}
  baseline:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install ".[test]" -C cmake.define.LAGP_LEVELS=baseline && python -m pytest -q -n 2
