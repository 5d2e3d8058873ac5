"""What each rule costs: the problem is solved again with the rule loosened or dropped.

1. Solve under all the rules, and at each point of the sweep.
2. Solve without each rule that some plan could break.
3. Solve with each rule loosened by one, where dropping it gained something.
4. Look for the rules that mask those which gained nothing.
5. Solve without each goal.
6. Finish each plan that will be shown.

After Ctrl-C no further search begins, and a variant that was not searched has no price.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from ralim.evaluate import Reading, readings
from ralim.formulation.build import formulate
from ralim.ir import model
from ralim.ir.binding import read_for
from ralim.lower.assemble import lower
from ralim.lower.layout import Layout
from ralim.optimiser.explain.explanation import Explanation, Price, Sweep
from ralim.optimiser.explain.level_prices import GoalPrice
from ralim.optimiser.explain.masks import Masks
from ralim.optimiser.explain.solves import Solves
from ralim.optimiser.explain.variants import loosened, without, without_goal
from ralim.optimiser.result.result import Result
from ralim.optimiser.session import Session


def explain(
    session: Session,
    rules: model.RuleSet,
    sweep: tuple[str, Mapping[Fraction, model.RuleSet]] | None = None,
) -> Explanation:
    solves, case = Solves(session), session.engine.day.unwrapped
    rules = read_for(rules, case)
    points = {value: read_for(each, case) for value, each in (sweep[1] if sweep else {}).items()}
    for each in (rules, *points.values()):
        solves.finish([each])
    priced = rules.rules if solves.best(rules).worst_margin is not None else ()
    limiting = [rule for rule in priced if _can_be_broken(session, rule)]

    def gains(variant: model.RuleSet) -> bool:
        return solves.gains(variant, rules)

    dropped = {rule.name: without(rules, [rule.name]) for rule in limiting}
    solves.value(dropped.values())
    worth_loosening = (rule for rule in limiting if gains(dropped[rule.name]))
    looser = {rule.name: new for rule in worth_loosening if (new := loosened(rules, rule))}
    solves.value(looser.values())
    masks = Masks(solves, rules, limiting)
    masked_by = masks.find()
    unmasked = {name: without(rules, {name, *others}) for name, others in masked_by.items()}
    has_plan = solves.best(rules).status in ("optimal", "feasible")
    less_wished = {goal: without_goal(rules, goal) for goal in rules.goals if has_plan}
    solves.finish(less_wished.values())
    # A plan under a loosened rule is one without it too, so those come first.
    for variants in (looser, dropped, unmasked):
        solves.finish(filter(gains, variants.values()))
    solves.finish([rules, *points.values()])
    base = solves.best(rules)

    def result_under(variant: model.RuleSet | None) -> Result | None:
        """A variant of None needed no search: it is known to gain nothing."""
        if variant is not None and variant not in solves:
            return None
        return solves.best(variant) if variant and gains(variant) else base

    prices = []
    for rule in priced:
        searched = (rules, dropped.get(rule.name, rules), looser.get(rule.name, rules))
        if_dropped = result_under(dropped.get(rule.name))
        can_be_loosened = loosened(rules, rule) is not None
        price = Price(
            rule,
            _binding(rule, base, if_dropped or base),
            result_under(looser.get(rule.name)) if can_be_loosened and if_dropped else None,
            if_dropped,
            can_be_loosened,
            is_exact=rule not in limiting or all(map(solves.is_proven, searched)),
        )
        # Finishing may have come upon a plan that undoes the mask.
        if (mask := masked_by.get(rule.name)) and price.dropped is base and masks.shows(rule, mask):
            others = tuple(other for other in priced if other.name in mask)
            price = price._replace(masked_by=others, unmasked=result_under(unmasked[rule.name]))
        prices.append(price)
    curve = tuple(
        (model.plain(value), solves.best(each) if each in solves else None)
        for value, each in points.items()
    )
    goal_prices = tuple(
        GoalPrice(
            goal,
            solves.best(variant) if variant in solves else None,
            solves.is_proven(rules) and solves.is_proven(variant),
        )
        for goal, variant in less_wished.items()
    )
    return Explanation(base, tuple(prices), Sweep(sweep[0], curve) if sweep else None, goal_prices)


def _can_be_broken(session: Session, rule: model.Rule) -> bool:
    """Tell whether any plan that the CRAC allows could break the rule."""
    space = session.engine.plan_space
    whole = formulate([rule], model.Options(), space.host)
    layout = Layout(space.case, space.host, space.applied, None, space.blocked)
    lowered = lower(replace(whole, families=whole.families[: whole.rule_families]), layout)
    # The rows do not see where a network action that is still open may put a PST.
    return bool(lowered.milp.shape[0] or len(lowered.impossible) or rule.positions)


def _binding(rule: model.Rule, base: Result, dropped: Result) -> tuple[Reading, ...]:
    """Return the places in which one more step would break the rule.

    A rule can have a price and no such place, since a better plan may take several steps at once.
    The places are then those in which the better plan breaks it.
    """
    places = list(readings([rule], *base.unwrapped))
    if (binding := tuple(place for place in places if place.binds)) or dropped is base:
        return binding
    kept = {(place.time, place.state, place.group): place for place in places}
    broken = readings([rule], *dropped.unwrapped, broken_only=True)
    return tuple(kept.get((place.time, place.state, place.group), place) for place in broken)
