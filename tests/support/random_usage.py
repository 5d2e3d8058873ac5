"""Changes to a drawn CRAC: automatons of every kind, more instants, and states with no CNEC."""

import json


def all_actions(crac):
    return [action for key, its in crac.items() if key.endswith("Actions") for action in its]


def add_instant(crac, instant, relief=0):
    """Monitor at one more instant all that is monitored at the curative one."""
    for cnec in [cnec for cnec in crac["flowCnecs"] if cnec["instant"] == "curative"]:
        (limit,) = cnec["thresholds"]
        limit = limit | {"min": limit["min"] - relief, "max": limit["max"] + relief}
        crac["flowCnecs"].append(
            cnec | {"id": f"{cnec['id']} {instant}", "instant": instant, "thresholds": [limit]}
        )


def add_late_instant(chance, crac):
    crac["instants"].append({"id": "late", "kind": "CURATIVE"})
    add_instant(crac, "late")
    for action in chance.sample(all_actions(crac), 2):
        action.setdefault("onInstantUsageRules", []).append({"instant": "late"})


def make_automatons(chance, crac, count=None):
    """Make automatons of some actions. Without a count all become that, and nothing else.

    No two range automatons share a speed unless they are a group, since OpenRAO shifts those in no
    defined order.
    """
    add_instant(crac, "auto", relief=chance.choice((0, -80, -150)))
    if crac["networkActions"] and chance.random() < 0.3:
        crac["networkActions"].append(chance.choice(crac["networkActions"]) | {"id": "twin"})
    watched = [cnec for cnec in crac["flowCnecs"] if cnec["instant"] == "auto"]
    actions = [
        a for a in all_actions(crac) if "networkElementIdsAndKeys" not in a or chance.random() < 0.3
    ]
    if count is None:
        for action in all_actions(crac):
            for key in [key for key in action if key.endswith("UsageRules")]:
                del action[key]
    range_speeds = chance.sample(range(6), 6)
    for action in chance.sample(actions, min(count or len(actions), len(actions))):
        cnec = chance.choice(watched)
        key, rule = chance.choice(
            (
                ("onInstantUsageRules", {}),
                ("onInstantUsageRules", {}),
                ("onConstraintUsageRules", {"cnecId": cnec["id"]}),
                ("onContingencyStateUsageRules", {"contingencyId": cnec["contingencyId"]}),
                ("onFlowConstraintInCountryUsageRules", {"country": chance.choice(("FR", "BE"))}),
            )
        )
        if key == "onFlowConstraintInCountryUsageRules":
            rule["contingencyId"] = cnec["contingencyId"]
        action[key] = [*action.get(key, ()), {"instant": "auto", **rule}]
        action["speed"] = range_speeds.pop() if "ranges" in action else chance.choice((0, 2, 2, 5))


def make_group(chance, crac):
    """Align the PSTs. Half of the time they also get the first one's speed and usage rules."""
    for pst in crac["pstRangeActions"]:
        pst["groupId"] = "group"
    if len(crac["pstRangeActions"]) > 1 and chance.random() < 0.5:
        first, second = crac["pstRangeActions"]
        for key in {*first, *second}:
            if key == "speed" or key.endswith("UsageRules"):
                second.pop(key, None)
                second |= {key: json.loads(json.dumps(first[key]))} if key in first else {}


def empty_states(chance, crac):
    """Take all CNECs out of some states, and at times out of a whole contingency."""
    named = json.dumps(all_actions(crac))
    states = sorted(
        {(c["instant"], c["contingencyId"]) for c in crac["flowCnecs"] if "contingencyId" in c}
    )
    bare = chance.choice(crac["contingencies"])["id"] if chance.random() < 0.3 else None
    emptied = {state for state in states if state[1] == bare or chance.random() < 0.3}
    crac["flowCnecs"] = [
        cnec
        for cnec in crac["flowCnecs"]
        if (cnec["instant"], cnec.get("contingencyId")) not in emptied or f'"{cnec["id"]}"' in named
    ]
