# For .github/workflows/ in a checkout of netlr-bench, so that each night has that day's commit.
# The runner is a machine of the lab, with Rust, the testbed file and a key. The archive stays on its disk.
name: nightly
on:
  schedule:
    - cron: "0 3 * * *"
  workflow_dispatch:
concurrency: testbed
permissions:
  contents: read
env:
  SUITE: nightly
  TESTBED: /srv/netlr/testbed.yaml
  ARCHIVE: /srv/netlr/nights
jobs:
  nightly:
    runs-on: self-hosted
    timeout-minutes: 360
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: |
          cargo install --locked --path . --root "$RUNNER_TEMP/netlr"
          echo "$RUNNER_TEMP/netlr/bin" >> "$GITHUB_PATH"
      - name: Run
        id: suite
        run: |
          status=0
          netlr-bench run "$SUITE" --testbed "$TESTBED" --archive "$ARCHIVE" --wait 2h --retries 8 || status=$?
          case $status in
            1) echo "::error::A finding: a violation, a regression or a failed expectation" ;;
            3) echo "::error::The testbed failed, or a verdict is unknown" ;;
          esac
          # With bad input there is no run of tonight's to show.
          [ $status = 2 ] || echo "results=$(realpath "$ARCHIVE/latest")" >> "$GITHUB_OUTPUT"
          exit $status
      - name: Summarise
        if: always() && steps.suite.outputs.results
        run: |
          cat "$ARCHIVE/latest/summary.md" >> "$GITHUB_STEP_SUMMARY"
          netlr-bench trend "$ARCHIVE"
          netlr-bench prune "$ARCHIVE" --keep 14
      - uses: actions/upload-artifact@v4
        if: always() && steps.suite.outputs.results
        with:
          name: nightly
          path: |
            ${{ steps.suite.outputs.results }}/*.*
            ${{ steps.suite.outputs.results }}/*/*.*
            ${{ steps.suite.outputs.results }}/*/plots
