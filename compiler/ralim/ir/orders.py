"""The ordered and the rejected uses of an agreed plan, each as a rule of its time and state."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from ralim.data.agreement import Order
from ralim.data.case import Action, Case, State
from ralim.data.day import Day, time_text
from ralim.ir.model import Amount, Body, Bound, Interval, Limit, Quantity, Rule, Scope, Term
from ralim.ir.model.bodies import Forbid
from ralim.ir.selectors import Name, Named, Names
from ralim.syntax.tree import Sense


def order_rules(day: Day) -> Iterator[Rule]:
    shown = dict(zip(day.times, day.labels, strict=True))
    for order in day.agreement.orders if day.agreement else ():
        case = day.get(order.time)
        if case is None or (action := case.actions_by_id.get(order.move.action)) is None:
            continue
        state, label = order.move.state, shown[order.time]
        name = f"{order.status} {action.id}" + f" in {state}" * (state != case.preventive)
        name += f" at {time_text(label)}" if label else ""
        if body := _body(order, action, case):
            yield Rule(name, body, _scope(state, label), span=order.span, order=order)


def _body(order: Order, action: Action, case: Case) -> Body | None:
    move, own = order.move, Named("id", _names(action.id))

    def limit(quantity: Quantity, sense: Sense, value: float) -> Limit:
        return Limit((Term(Fraction(1), quantity, own),), sense, Bound(Amount(Fraction(value))))

    if order.status == "rejected":
        return Forbid(own)
    if move.tap is not None:
        return limit("tap", "=", move.tap)
    if move.setpoint is not None:
        return limit("setpoint", "=", move.setpoint)
    if not (action._is_in_place and move.state == case.preventive):
        return limit("count", ">=", 1)
    undoing = [
        each.id
        for each in case.actions
        if any(action.effects.get(element, own) != own for element, own in each.effects.items())
    ]
    return Forbid(Named("id", _names(*undoing))) if undoing else None


def _scope(state: State, time: datetime | None) -> Scope:
    during: tuple[Interval, ...] = ()
    if time:
        # In UTC, since a local clock shows one hour of the year twice.
        zone = UTC if time.tzinfo else None
        start = (time.astimezone(zone) if zone else time).replace(tzinfo=None)
        during = (Interval(start, start + timedelta(seconds=1), zone),)
    if state.contingency is None:
        return Scope(("preventive",), cumulative=False, during=during)
    after = _names(state.contingency)
    return Scope((), _names(state.instant), after, cumulative=False, during=during)


def _names(*ids: str) -> Names:
    return Names(tuple(Name(id, True) for id in ids))
