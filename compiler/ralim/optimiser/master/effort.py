"""How much effort each stage of a day's search gets. It is counted, never timed."""

from __future__ import annotations

from dataclasses import dataclass, replace

_WIDENING = 4
_MOST_WIDENINGS = 6
# A table of more settings would need gigabytes.
_MOST_SETTINGS = 5_000_000


@dataclass(frozen=True)
class DayEffort:
    """The defaults are for a grid on which a load flow takes no longer than a small MILP."""

    # Covering every plan of every time, which gives a proof. The limits are for the whole day.
    #: The settings that are rated in batches, and those that may be rated one by one.
    settings: int = 500_000
    points: int = 12_000
    #: The topologies that regions may have.
    topologies: int = 2_500

    # The master problem.
    #: The limit on nodes × rows, where it is searched whole and in a kernel.
    work: int = 10_000_000
    kernel_work: int = 500_000
    #: The most rounds of the decomposition loop for one level.
    rounds: int = 60
    #: Up to this total `size` of its set-point variables, it is searched whole.
    whole: int = 900
    #: A larger one is searched in kernels, whose free variables have up to this size.
    kernel: int = 500
    #: The relative gap at which the search of a kernel ends.
    kernel_gap: float = 2e-3
    #: The times in a window, which is a kernel in which the other times keep their actions.
    window: int = 3

    # Gathering points, where no candidate holds every plan.
    #: The times that are solved alone in a pass, and the passes.
    times_alone: int = 24
    passes: int = 3

    #: Whether the stages that mostly serve a proof are run.
    is_thorough: bool = True
    widenings: int = 0

    @staticmethod
    def on(is_large: bool) -> DayEffort:
        if not is_large:
            return DayEffort()
        return DayEffort(
            settings=50_000,
            points=600,
            topologies=100,
            work=500_000,
            whole=200,
            rounds=4,
            times_alone=2,
            is_thorough=False,
        )

    @property
    def is_widest(self) -> bool:
        return self.widenings >= _MOST_WIDENINGS

    def widened(self) -> DayEffort:
        return replace(
            self,
            settings=min(_WIDENING * self.settings, _MOST_SETTINGS),
            points=_WIDENING * self.points,
            topologies=_WIDENING * self.topologies,
            work=_WIDENING * self.work,
            kernel_work=_WIDENING * self.kernel_work,
            rounds=2 * self.rounds,
            whole=4 * self.whole // 3,
            window=self.window + 2,
            kernel=2 * self.kernel,
            kernel_gap=self.kernel_gap / _WIDENING,
            times_alone=2 * self.times_alone,
            passes=2 * self.passes,
            widenings=self.widenings + 1,
        )
