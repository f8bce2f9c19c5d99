name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/run

  compare:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install asv virtualenv && asv machine --yes && git branch main origin/main
      - run: .ci/compare ${{ github.event.pull_request.base.sha }} HEAD

  history:
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    concurrency: asv-results
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Check out the earlier results
        run: |
          if git rev-parse --verify --quiet origin/asv-results; then
            git worktree add -B asv-results .asv/results origin/asv-results
          else
            git worktree add --orphan -b asv-results .asv/results
          fi
      - run: pip install asv virtualenv && .ci/history ${{ github.event.before }}
      - name: Keep them
        # One commit that fails must not cost the results of the others.
        if: ${{ !cancelled() }}
        working-directory: .asv/results
        run: |
          git add --all
          git diff --cached --quiet && exit
          git -c user.name=github-actions -c user.email=github-actions@users.noreply.github.com \
            commit --message "Add the results up to $GITHUB_SHA"
          git push origin asv-results
      - run: asv publish
      - uses: actions/upload-artifact@v4
        with:
          name: asv-site
          path: .asv/html
