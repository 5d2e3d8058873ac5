from __future__ import annotations

import typer

from ralim.cli import common


def run(
    result: common.GivenPlanFile,
    rules: common.OptionalRules = None,
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    day: common.DayPath = None,
    agreed: common.AgreedFile = None,
    now: common.Now = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Tell whether a plan keeps the rules."""
    from ralim.cli.preference_text import preference_lines
    from ralim.day_inputs import audit_day
    from ralim.evaluate import Preferences
    from ralim.inputs import audit_result
    from ralim.plans.agreed import Replanning

    params, start = common.params(settings), Replanning(agreed, now)
    if folder := common.open_folder(day, now, crac=crac, network=network):
        audit = audit_day(rules, folder, result, params, start)
    else:
        audit = audit_result(rules, common.needed(crac, "crac"), result, network, params, start)
    common.show(audit.warnings)
    if format is common.Format.JSON:
        common.say_json(audit.as_json())
    else:
        for violation in audit.violations:
            common.say(str(violation))
        found = Preferences(audit.goals, audit.payments, audit.excesses)
        for line in preference_lines(audit.rules, found):
            common.say(line)
        against = common.counted(
            len(audit.rules.rules), "hard rule" if audit.rules.has_preferences else "rule"
        )
        if audit.couplings:
            against += f" and {common.counted(audit.couplings, 'time-coupled constraint')}"
        if audit.orders:
            against += f" and {common.counted(audit.orders, 'ordered or rejected use')}"
        if agreed:
            common.say(
                f"Against the agreed plan: {common.counted(len(audit.amendments), 'amendment')}."
            )
        common.say(
            f"Held {common.counted(audit.uses, 'use')} of actions against {against}: "
            f"{common.counted(len(audit.violations), 'violation')}."
        )
    raise typer.Exit(common.FINDING if audit.violations else 0)
