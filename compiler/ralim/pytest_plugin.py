"""With `--ralim`, pytest collects each rule, each goal and each `allow` or `refuse` as a test.

pytest imports this module on every run, so the compiler is imported only once it is needed.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ralim.data.case import Case
    from ralim.data.day import Day
    from ralim.verify.ci_formats import Item

_CASE: pytest.StashKey[Case | Day | None] = pytest.StashKey()
_FRAGMENTS: pytest.StashKey[set[Path]] = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("ralim")
    group.addoption("--ralim", action="store_true", help="collect .rules files")
    group.addoption("--ralim-crac", metavar="FILE", help="check the rules against this CRAC")
    group.addoption("--ralim-network", metavar="FILE", help="the network of that CRAC")
    group.addoption("--ralim-crac-parameters", metavar="FILE", help="for a native CRAC")
    group.addoption("--ralim-timestamp", metavar="T", help="the hour to read the CRAC at")
    group.addoption("--ralim-day", metavar="FOLDER", help="check the rules against this day")
    group.addoption("--ralim-strict", action="store_true", help="fail on warnings too")
    parser.addini("ralim", "collect .rules files", type="bool", default=False)


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    config = parent.config
    if file_path.suffix.lower() == ".rules" and (
        config.getoption("ralim") or config.getini("ralim")
    ):
        return RuleFile.from_parent(parent, path=file_path)
    return None


class RuleFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        from ralim.base.diagnostics import RalimError, printable
        from ralim.verify.check import check_files

        stash = self.config.stash
        try:
            if _CASE not in stash:
                stash[_CASE] = _case(self.config)
        except RalimError as failure:
            raise self.CollectError(str(failure)) from None
        if _FRAGMENTS not in stash:
            stash[_FRAGMENTS] = _fragments(self.config)
        if self.path.resolve() in stash[_FRAGMENTS]:
            return  # its rules and tests are collected under the files that include it
        (checked,) = check_files([self.path], stash[_CASE], named_by_user=False)
        for item in checked.items():
            yield RuleTest.from_parent(self, name=printable(f"{item.kind}[{item.name}]"), item=item)


def _case(config: pytest.Config) -> Case | Day | None:
    from ralim.day_inputs import open_day
    from ralim.inputs import open_case
    from ralim.openrao.import_options import Input, import_options

    crac, day = config.getoption("ralim_crac"), config.getoption("ralim_day")
    if crac and day:
        raise RuleFile.CollectError("`--ralim-day` stands in place of `--ralim-crac`")
    names = "network", "crac_parameters", "timestamp"
    options = import_options(*(config.getoption(f"ralim_{name}") for name in names))
    if day:
        return open_day(Input(day, options), networks=False).day
    return open_case(source := Input(crac, options), source.network).case if crac else None


def _fragments(config: pytest.Config) -> set[Path]:
    """Return the files that another rule file of this run includes."""
    from ralim.ir.includes import rule_files_under
    from ralim.verify.project import fragments

    files = []
    for argument in config.args:
        path = config.invocation_params.dir / argument.partition("::")[0]
        if path.is_dir():
            files += [file for file in rule_files_under(path) if _is_collected(file, path, config)]
        elif path.suffix.lower() == ".rules" and "::" not in argument:
            files.append(path)
    return {file.resolve() for file in fragments(files)}


def _is_collected(file: Path, root: Path, config: pytest.Config) -> bool:
    """Whether pytest gets to this file. One that it ignores must not stand for its fragments."""
    steps = (root / step for step in (file.relative_to(root), *file.relative_to(root).parents[:-1]))
    return not any(
        config.hook.pytest_ignore_collect(collection_path=step, config=config) for step in steps
    )


class RuleTest(pytest.Item):
    def __init__(self, *, item: Item, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._item = item

    def runtest(self) -> None:
        from ralim.verify.ci_formats import fails

        found = self._item.diagnostics
        if fails(found, self.config.getoption("ralim_strict")):
            pytest.fail("\n".join(map(str, found)), pytrace=False)
        if self._item.is_skipped:
            pytest.skip("not run: the file has errors")
        for each in found:
            self.warn(pytest.PytestWarning(str(each)))

    def reportinfo(self) -> tuple[Path, int, str]:
        span = self._item.span
        if span is None:
            return self.path, 0, self.name
        return Path(span.source.name), span.line - 1, self.name
