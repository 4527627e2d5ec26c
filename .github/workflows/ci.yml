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
