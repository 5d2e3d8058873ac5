"""What is left out of relative margins and loop flows, and the files that nothing reads."""

from __future__ import annotations

from collections.abc import Iterator

from ralim.base.diagnostics import Diagnostic, warning
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.problem.soft_limits import has_loop_flow_threshold

_GIVE_GLSK = "give the zones' keys with `--glsk`, or as `glsk.xml` in a day's or a study's folder"


def about_parameters(problem: Problem) -> Iterator[Diagnostic]:
    parameters, files = problem.parameters, problem.parameters.zones.files
    loop_flows, source = parameters.loop_flows, parameters.source
    if parameters.relative and not parameters.is_relative:
        message = "relative margins need `--glsk`, so the plain worst margin is taken"
        yield warning("left-out", message, source, _GIVE_GLSK)
    if loop_flows and files.glsk is None:
        yield warning(
            "left-out", "loop flows need `--glsk`, and are not limited", source, _GIVE_GLSK
        )
    elif loop_flows and not loop_flows.violation_cost:
        message = "loop flows are not limited, since their `violation-cost` is 0, as by default"
        help = "it stands in the `loop-flow-parameters` of `open-rao-search-tree-parameters`"
        yield warning("left-out", message, source, help)
    elif loop_flows and not any(
        limits.is_on_loop_flows for its in problem.soft_limits.values() for limits in its
    ):
        where = f" in {', '.join(sorted(loop_flows.countries))}" if loop_flows.countries else ""
        message = f"no loop flow is limited, since no CNEC{where} has a `LoopFlowThreshold`"
        yield warning("left-out", message, problem.crac.name)
    for path, needed, flag in (
        (files.refprog, files.glsk, "glsk"),
        (files.hubs, files.refprog, "refprog"),
    ):
        if path is not None and needed is None:
            message = f"this file has no effect without `--{flag}`"
            yield warning("left-out", message, str(path))
    if files.glsk is not None and not (parameters.relative or loop_flows):
        message = "the zones do not bear on the plan: no relative margin or loop flow is asked for"
        help = "a parameter file asks for them. A RaoResult has the loop flows all the same"
        yield warning("left-out", message, str(files.glsk), help)


def about_cnecs(problem: Problem) -> Iterator[tuple[str, list[str]]]:
    if problem.parameters.loop_flows is None:
        yield (
            "with no `loop-flow-parameters`, as in OpenRAO, loop flows are not limited on",
            [cnec.id for cnec in problem.crac.content.flow_cnecs if has_loop_flow_threshold(cnec)],
        )
