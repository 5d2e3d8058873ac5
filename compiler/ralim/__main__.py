import sys

from ralim.diagnostics import InputError
from ralim.libraries import needing_libraries


def run() -> None:
    try:
        with needing_libraries():
            from ralim.cli.app import run_process
    except InputError as failure:
        print(failure, file=sys.stderr)
        sys.exit(2)
    run_process()


if __name__ == "__main__":
    run()
