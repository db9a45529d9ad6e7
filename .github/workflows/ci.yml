name: ci
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", script: .ci/lowest }
          - { python: "3.11", script: .ci/run }
          - { python: "3.12", script: .ci/run }
          - { python: "3.13", script: .ci/run }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/cache@v4
        with:
          path: ~/.cache/cellrig
          key: compiled-${{ strategy.job-index }}-${{ github.sha }}
          restore-keys: compiled-${{ strategy.job-index }}-
      - run: sudo apt-get update -qq && sudo apt-get install -y -qq gdb
      - run: ${{ matrix.script }}
      - uses: actions/upload-artifact@v4
        if: matrix.python == '3.13'
        with:
          name: manual
          path: site
