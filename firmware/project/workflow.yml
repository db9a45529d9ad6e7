# For GitHub Actions. Any other CI needs only the four commands, and can show results.xml as JUnit.
name: firmware
on: [push, pull_request]

jobs:
  conformance:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # cellrig is not on PyPI. Set the repository variable CELLRIG_GIT_URL to where you cloned it from.
      - run: pip install "cellrig[firmware] @ git+$CELLRIG_GIT_URL"
        env:
          CELLRIG_GIT_URL: ${{ vars.CELLRIG_GIT_URL }}
      # Without this, each job compiles cellrig's models again.
      - uses: actions/cache@v4
        with:
          path: ~/.cache/cellrig
          key: cellrig-${{ github.run_id }}
          restore-keys: cellrig-
      - run: cellrig firmware size
      - run: cellrig firmware build
      - run: cellrig test --bench bench.toml --junit results.xml --out results
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: |
            results.xml
            results
