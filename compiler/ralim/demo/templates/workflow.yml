name: rules
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 2 # in a pull request, HEAD^ is then the branch that it goes into
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # Set the repository variable RALIM_SOURCE to where you keep ralim: a git URL or a wheel.
      - name: Install ralim without the optimiser's libraries
        run: |
          pip install --no-deps "${RALIM_SOURCE:?set the repository variable RALIM_SOURCE}"
          pip install --no-warn-conflicts $(python -m ralim.light)
        env:
          RALIM_SOURCE: ${{ vars.RALIM_SOURCE }}
      # A difference exits with 1. It is for people to review, and fails nothing.
      - name: Tell what the pull request changes
        if: github.event_name == 'pull_request'
        run: |
          if git cat-file -e HEAD^:./agreement.rules; then
            ralim diff HEAD^:./agreement.rules agreement.rules --format markdown >> "$GITHUB_STEP_SUMMARY" || [ $? = 1 ]
          fi
      - run: ralim fmt --check .
      - run: ralim check . --crac crac.json --strict --format github
      - run: ralim docs agreement.rules -o specification.html --check
