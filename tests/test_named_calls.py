"""Each call, command and flag that a message, a docstring or the manual names does exist."""

import ast
import inspect
import re
import sys
from importlib import import_module
from pathlib import Path

import pytest
import typer

import ralim
from ralim.cli.app import build
from ralim.data.milp import Milp
from ralim.hosts.goals import HostGoal
from ralim.optimiser.grid.powsybl import library

pytestmark = pytest.mark.grid

REPOSITORY = Path(__file__).parent.parent
PUBLIC = {name: getattr(ralim, name) for name in ralim.__all__}
#: What the texts call an object of each class.
OBJECTS = {name.lower(): each for name, each in PUBLIC.items() if inspect.isclass(each)}
OBJECTS["goal"] = HostGoal
#: They look like Python: the language's terms, names of rows and columns, a workbook's formula, the
#: Java of OpenRAO, a method of the host's own array, and an internal class.
NOT_OURS = re.compile(
    r'(count|sum|workload|goal|payments|IF)\(|crac\.write\("JSON", stream\)|x\.sel\(|Session\.'
)
FILE = re.compile(r"[\w.]+\.(py|json|rules|csv|html|xlsx|toml|lp|mps|tex|md|xiidm|zip|yml)")


def spans():
    """Each text between backquotes, with its file. A value in an f-string becomes `_`."""
    for path in (REPOSITORY / "compiler").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        joined = [node for node in ast.walk(tree) if isinstance(node, ast.JoinedStr)]
        inner = {id(part) for node in joined for part in node.values}
        texts = [
            "".join(p.value if isinstance(p, ast.Constant) else "_" for p in n.values)
            for n in joined
        ]
        texts += [
            node.value
            for node in ast.walk(tree)
            if isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and id(node) not in inner
        ]
        for text in texts:
            yield from ((path.name, span) for span in re.findall(r"`([^`]+)`", text))
    for path in (REPOSITORY / "README.md", *(REPOSITORY / "docs").glob("*.md")):
        prose = re.sub(r"(?ms)^```.*?^```", "", path.read_text(encoding="utf-8"))
        yield from ((path.name, span) for span in re.findall(r"`([^`\n]+)`", prose))


def meanings(node):
    """The objects that an expression may stand for. There are none if a part does not exist."""
    match node:
        case ast.Name("model"):  # a host's own
            return [import_module("pyscipopt").Model]
        case ast.Name("pypowsybl"):
            return [library()]
        case ast.Name(name) if name in {"ralim", *sys.stdlib_module_names} - {*PUBLIC}:
            return [import_module(name)]
        case ast.Name(name) if name in PUBLIC | OBJECTS:
            return [(OBJECTS | PUBLIC)[name], *members(OBJECTS.values(), name)]
        case ast.Name(name):
            return members([*OBJECTS.values(), Milp], name)
        case ast.Attribute(owner, name):
            return members(meanings(owner), name)
        case ast.Call(function, arguments, keywords):
            fitting = [each for each in meanings(function) if accepts(each, arguments, keywords)]
            return [getattr(each, "__self__", each) for each in fitting]
    return []


def members(owners, name):
    found = []
    for owner in owners:
        if hasattr(owner, name):
            found.append(getattr(owner, name))
        elif inspect.isclass(owner) and re.search(
            rf"self\.{name}\b|^    {name}:", inspect.getsource(owner), re.MULTILINE
        ):
            found.append(None)
    return found


def accepts(function, arguments, keywords):
    given = [each for each in arguments if getattr(each, "value", None) is not Ellipsis]
    try:
        signature = inspect.signature(function)
        own = [None] * (next(iter(signature.parameters), None) == "self")
        signature.bind_partial(*own, *given, **{each.arg: None for each in keywords})
    except TypeError:
        return False
    except ValueError:  # a compiled function tells no signature
        pass
    return True


def is_missing_call(span):
    is_call = re.fullmatch(r"[A-Za-z_][\w.]*\(.*\)", span)
    owner = re.fullmatch(r"(\w+)(\.\w+)+", span)
    is_member = owner and owner[1] in {"ralim", "pypowsybl", *OBJECTS, *PUBLIC}
    if not (is_call or is_member) or NOT_OURS.match(span) or FILE.fullmatch(span):
        return False
    return not span.startswith("_") and not meanings(ast.parse(span, mode="eval").body)


def test_every_call_that_is_named_exists():
    missing = sorted({each for each in spans() if is_missing_call(each[1])})
    assert not missing, "\n".join(map(str, missing))


@pytest.mark.parametrize(
    ("span", "is_missing"),
    [
        ("pypowsybl.rao.Crac.from_file_source(...).serialize(path)", True),
        ("pypowsybl.rao.Parameters.from_file_source(...).serialize(path)", False),
        ("ralim.solve(rules, crac, grid=network)", True),
        ("ralim.read_case(crac)", True),
        ("limits.add_to_gurobi(model)", True),
        ("add_to_scip(model, x)", False),
        ("solution.best_margin", True),
    ],
)
def test_a_missing_call_is_found(span, is_missing):
    assert is_missing_call(span) == is_missing


def test_every_command_and_flag_that_is_named_exists():
    root = typer.main.get_command(build())
    flags = {
        name: {
            "--help",
            *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts)),
        }
        for name, command in {**root.commands, None: root}.items()
    }
    programs = [
        REPOSITORY / "compiler/ralim/pytest_plugin.py",
        *REPOSITORY.glob("tests/bench*/*.py"),
    ]
    texts = "".join(path.read_text(encoding="utf-8") for path in programs)
    any_flag = set(re.findall(r'"(--[\w-]+)"', texts)).union(*flags.values())
    any_flag.add("--no-deps")  # pip's
    missing = set()
    for file, span in spans():
        named = set(re.findall(r"(?<!\S)--[a-z][\w-]*", span))
        if command := re.match(r"ralim ([a-z]+)\b", span):
            known = flags.get(command[1])
        elif span.startswith("--"):
            known = any_flag
        else:
            continue
        if known is None or not named <= known:
            missing.add((file, span))
    assert not missing, sorted(missing)
