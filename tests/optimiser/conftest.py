import pytest

from support.parallel_lines import write_parallel_lines


@pytest.fixture
def parallel(cli, write, tmp_path):
    """Solves a case on the parallel lines, and returns the run."""

    def run(actions=(), *options, rules=None, **case):
        files = write_parallel_lines(tmp_path, actions, **case)
        given = [] if rules is None else [write("a.rules", rules)]
        return cli("solve", *given, *files, "--format", "json", *options)

    return run
