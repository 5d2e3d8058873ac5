"""What a limit can count or add up: the quantities, the collections, and a term of the two."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from ralim.data.case import KINDS, Kind
from ralim.ir.fields import Column, CracField
from ralim.ir.selectors import OfKind, Selector, all_of

Quantity = Literal[
    "count",
    "tsos",
    "distinct",
    "times",
    "steps",
    "variation",
    "increase",
    "decrease",
    "cost",
    "column",
    "tap",
    "setpoint",
]
Collection = Literal["actions", "changes", "starts", "amendments"]


class QuantityTraits(NamedTuple):
    #: `count` counts uses, or the different values among them. `per_use` adds a number for each
    #: use, and `size` adds how far each use goes. `position` adds where each action stands,
    #: whether it is used or not.
    form: Literal["count", "per_use", "size", "position"]
    #: `count` and `steps` are whole numbers. `setpoint` is degrees or MW, by the action's kind.
    #: `data` is the unit of a column or of the CRAC's costs.
    unit: Literal["count", "steps", "setpoint", "data"]
    #: The kinds of action that have it.
    kinds: tuple[Kind, ...]
    is_signed: bool = False
    #: The quantities that are never less than this one, on the same actions.
    at_most: tuple[Quantity, ...] = ()


_RANGES = tuple(kind for kind in KINDS if kind != "topo")

QUANTITIES: dict[Quantity, QuantityTraits] = {
    "count": QuantityTraits("count", "count", KINDS),
    "tsos": QuantityTraits("count", "count", KINDS, at_most=("count",)),
    "distinct": QuantityTraits("count", "count", KINDS, at_most=("count",)),
    "times": QuantityTraits("count", "count", KINDS, at_most=("count",)),
    "steps": QuantityTraits("size", "steps", ("pst", "topo")),
    "variation": QuantityTraits("size", "setpoint", _RANGES),
    "increase": QuantityTraits("size", "setpoint", _RANGES, at_most=("variation",)),
    "decrease": QuantityTraits("size", "setpoint", _RANGES, at_most=("variation",)),
    "cost": QuantityTraits("per_use", "data", KINDS, is_signed=True),
    "column": QuantityTraits("per_use", "data", KINDS),
    "tap": QuantityTraits("position", "steps", ("pst",), is_signed=True),
    "setpoint": QuantityTraits("position", "setpoint", _RANGES, is_signed=True),
}
#: The quantities that are written `sum(… of actions)`. Any other word there names a column.
SUMS = tuple(
    name
    for name, each in QUANTITIES.items()
    if each.form in ("per_use", "size") and name != "column"
)
SIZES = tuple(name for name, each in QUANTITIES.items() if each.form == "size")
#: The sizes of a move that are in degrees or MW.
VARIATIONS = tuple(name for name in SIZES if QUANTITIES[name].unit == "setpoint")
POSITIONS = tuple(name for name, each in QUANTITIES.items() if each.form == "position")


class CollectionTraits(NamedTuple):
    #: Whether an action's membership at one time depends on the time before, or on the agreed plan.
    links_times: bool
    #: What one member does, and what several do.
    verb: str
    plural_verb: str


COLLECTIONS: dict[Collection, CollectionTraits] = {
    "actions": CollectionTraits(False, "is used", "are used"),
    "changes": CollectionTraits(True, "changes", "change"),
    "starts": CollectionTraits(True, "starts", "start"),
    "amendments": CollectionTraits(True, "is amended", "are amended"),
}


@dataclass(frozen=True)
class Term:
    """A factor times a count or a sum over the selected actions of a collection."""

    factor: Fraction
    quantity: Quantity
    selector: Selector
    #: What the quantity `column` adds for each use, or what multiplies the size of a move.
    column: Column | None = None
    #: The field whose values the quantity `distinct` counts.
    distinct: CracField | Column | None = None
    of: Collection = "actions"
    #: True if each time's amount is multiplied by the length of that time, in hours.
    by_hours: bool = False

    @property
    def traits(self) -> QuantityTraits:
        return QUANTITIES[self.quantity]

    @property
    def links_times(self) -> bool:
        return COLLECTIONS[self.of].links_times or self.quantity == "times"

    @property
    def spacing(self) -> Fraction | None:
        """A number that divides every value of the quantity, where one is known."""
        if self.traits.unit == "setpoint" or self.by_hours:
            return None
        if self.column is not None:
            return self.column.cells.spacing if self.column.cells else None
        return None if self.traits.unit == "data" else Fraction(1)

    @property
    def is_cost_of_use(self) -> bool:
        """Whether it adds up what using actions costs, by the CRAC or by a column in its place."""
        is_column = (
            self.quantity == "column" and self.column is not None and self.column.key == "cost"
        )
        return self.of == "actions" and (self.quantity == "cost" or is_column)

    @property
    def may_be_negative(self) -> bool:
        """Whether a use may lower the quantity."""
        if self.column is not None:
            return self.column.cells is None or self.column.cells.has_negatives
        return self.traits.is_signed

    @property
    def counted(self) -> Selector:
        """The actions whose groups get a limit. A term on positions omits kinds that have none."""
        if self.quantity in POSITIONS:
            return all_of(OfKind(self.kinds), self.selector)
        return self.selector

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The kinds of action that have this quantity."""
        return QUANTITIES[self.quantity].kinds
