name: rules
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # Set the repository variable RALIM_SOURCE to where you keep ralim: a git URL or a wheel.
      - run: pip install "${RALIM_SOURCE:?set the repository variable RALIM_SOURCE}"
        env:
          RALIM_SOURCE: ${{ vars.RALIM_SOURCE }}
      - run: ralim fmt --check .
      - run: ralim check . --crac crac.json --strict --format github
      - run: ralim docs agreement.rules -o specification.html --check
