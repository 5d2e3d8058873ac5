"""With `--ralim`, pytest collects each rule and each `allow` or `refuse` as a test.

pytest imports this module on every run, so the compiler is imported only once it is needed.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ralim.case import Case
    from ralim.verify.ci_formats import Item

_CASE: pytest.StashKey[Case | None] = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("ralim")
    group.addoption("--ralim", action="store_true", help="collect .rules files")
    group.addoption("--ralim-crac", metavar="FILE", help="check the rules against this CRAC")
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
        from ralim.diagnostics import RalimError, printable
        from ralim.inputs import open_case
        from ralim.verify.check import check_files

        stash, crac = self.config.stash, self.config.getoption("ralim_crac")
        try:
            if _CASE not in stash:
                stash[_CASE] = open_case(crac).case if crac else None
        except RalimError as failure:
            raise self.CollectError(str(failure)) from None
        (checked,) = check_files([self.path], stash[_CASE])
        seen: Counter[str] = Counter()
        for item in checked.items():
            seen[item.name] += 1
            item = item._replace(name=item.name + f" {seen[item.name]}" * (seen[item.name] > 1))
            yield RuleTest.from_parent(self, name=printable(f"{item.kind}[{item.name}]"), item=item)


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
        return self.path, self._item.span.line - 1 if self._item.span else 0, self.name
