import json

import pytest
from msgspec import to_builtins

from ralim import InputError
from ralim.openrao.time_constraints import GeneratorConstraint, PstConstraint, read_time_constraints

HEAD = {"type": "OpenRAO Time-Coupled Constraints", "version": "1.1"}


def generator(**keys):
    return HEAD | {"generatorConstraints": [{"generatorId": "g", **keys}]}


def test_every_key_is_read(write):
    content = generator(
        upwardPowerGradient=100, downwardPowerGradient=-50.5, leadTime=1, lagTime=2,
        minOffTime=3, minOnTime=4, shutDownAllowed=False, startUpAllowed=False,
    )  # fmt: skip
    content["generatorConstraints"].append({"generatorId": "bare"})
    content["pstConstraints"] = [
        {"pstId": "p", "upwardTapGradient": 2, "downwardTapGradient": -1.0}
    ]
    read = read_time_constraints(write("c.json", content))
    assert read.generators == (
        GeneratorConstraint("g", 100, -50.5, 1, 2, 3, 4, False, False),
        GeneratorConstraint("bare", None, None, None, None, None, None, True, True),
    )
    assert read.psts == (PstConstraint("p", 2, -1),)
    assert json.loads(read.spans[read.generators[1]].text) == {"generatorId": "bare"}
    assert read_time_constraints(write("none.json", HEAD | {"version": "1.0"})).generators == ()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (generator(leadtime=1), "does not know the key `leadtime`"),
        (HEAD | {"hvdcConstraints": []}, "does not know the key `hvdcConstraints`"),
        (generator(minOnTime=1) | {"version": "1.0"}, "version 1.0 has no `minOnTime`"),
        (HEAD | {"version": "1.0", "pstConstraints": []}, "version 1.0 has no `pstConstraints`"),
        (HEAD | {"version": "1.2"}, "unknown-version"),
        (HEAD | {"version": [1]}, "unknown-version"),
        (
            generator(upwardPowerGradient=-1),
            "`upwardPowerGradient` must be a finite number of 0 or more",
        ),
        (
            generator(downwardPowerGradient=1),
            "`downwardPowerGradient` must be a finite number of 0 or less",
        ),
        (generator(upwardPowerGradient=float("nan")), "upwardPowerGradient"),
        (generator(lagTime=float("nan")), "lagTime"),
        (generator(lagTime=-1), "lagTime"),
        (generator(shutDownAllowed="perhaps"), "shutDownAllowed"),
        (
            HEAD | {"pstConstraints": [{"pstId": "p", "upwardTapGradient": 1.5}]},
            "upwardTapGradient",
        ),
        (
            HEAD | {"pstConstraints": [{"pstId": "p"}, {"pstId": "p"}]},
            "`p` has constraints already",
        ),
        (HEAD | {"generatorConstraints": [{"leadTime": 1}]}, "generatorId"),
        (
            json.dumps(generator(lagTime=1, leadTime=2)).replace("lead", "lag"),
            "`lagTime` is given twice",
        ),
        ({"type": "CRAC", "version": "2.10"}, "wrong-file"),
        ([], "wrong-file"),
    ],
)
def test_all_else_is_refused_by_name(content, said, write):
    with pytest.raises(InputError) as failure:
        read_time_constraints(write("c.json", content))
    assert said in str(failure.value)


def test_openraos_own_files_are_read_whole(cases):
    paths = sorted(cases.glob("days/marmot/*/constraints.json"))
    assert paths
    for path in paths:
        given = json.loads(path.read_text())["generatorConstraints"]
        read = to_builtins(read_time_constraints(path).generators)
        assert all(a.items() <= b.items() for a, b in zip(given, read, strict=True))
