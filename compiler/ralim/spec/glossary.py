"""The words of the trade that a specification uses, each explained once."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple


class Word(NamedTuple):
    term: str
    meaning: str
    #: It is explained only if this pattern is in the document's sentences.
    cue: str = ""


_WORDS = (
    Word("TSO", "A transmission system operator, who runs the grid of one area.", "TSO"),
    Word(
        "Action",
        "A remedial action, taken to relieve the grid. A range action has a set-point that can "
        "be moved. A network action, such as opening a line, is either applied or not.",
    ),
    Word(
        "PST",
        "A phase-shifting transformer. It is a range action: its set-point is an angle, which "
        "moves in steps called taps.",
        "PST|tap",
    ),
    Word("HVDC action", "A range action on a high-voltage direct-current link, in MW.", "HVDC"),
    Word("Injection action", "A range action on generation or load, in MW.", "injection"),
    Word("Counter-trade", "A range action on the exchange between two areas, in MW.", "counter-"),
    Word("Elementary action", "One of the single operations in a network action.", "elementary"),
    Word(
        "Kind of action",
        "One of five: PST, HVDC action, injection action, counter-trade and network action.",
        "kinds? of action",
    ),
    Word(
        "Group",
        "Range actions that the CRAC aligns, so that they share one set-point.",
        "(each|per|the|other|whose|given|and) group",
    ),
    Word(
        "State",
        "A moment at which actions can be taken. The preventive state comes before any "
        "contingency, such as the loss of a line. Each contingency is followed by its own "
        "curative states, one for each instant at which operators react. A rule counts each "
        "state alone, unless it says that earlier ones count too.",
    ),
    Word(
        "Outage, auto",
        "The states between a contingency and its curative states: just after the fault, and when "
        "automatic devices act.",
        r"\b(auto|outage)\b",
    ),
    Word("Time", ""),
    Word(
        "Amendment",
        "A day may be planned again when a plan for it is already agreed. An action is then "
        "amended at a time if its preventive position differs from the agreed one, and the size of "
        "the amendment is the distance between the two. An action that a plan does not use stands "
        "where the network has it. There is none in the past, at a time that the agreed plan does "
        "not reach, or without an agreed plan. “Now” is when the day is planned again.",
        "amend",
    ),
    Word("Available", "An action is available in the states where the CRAC allows its use."),
    Word(
        "Used",
        "A network action is used in the state where it is applied. A range action is used where "
        "its set-point differs from that of the previous state, or at first from its initial "
        "value; staying there is no new use.",
    ),
    Word(
        "Earlier states",
        "Where they count too, a limit is on the sum over all these states. An action used in "
        "two of them counts twice, but a TSO that acts in both is still one TSO. A rule about "
        "which actions go together asks only whether each has been used so far.",
        "counts too",
    ),
    Word(
        "Move",
        "It is measured from the previous state. A move back takes nothing off a total: 3 up and "
        "then 3 down are a move of 6, an increase of 3 and a decrease of 3.",
        "move by|taps (moved|that it moves)|taps? in all|in set-point",
    ),
    Word(
        "Reversal",
        "An action is compared with all that was done earlier on its line, switch or other grid "
        "element, by any TSO, in the preventive state and after the same contingency, automatic "
        "actions included. Range actions are compared only with range actions, and network "
        "actions only with network actions.",
        "moved the same element",
    ),
    Word(
        "Named action",
        "A name does not tell a range action from a network action. So an equation may have a sum "
        "for each, and the action is in at most one of the two.",
        "if it is a network action available|that are network actions",
    ),
    Word("Pattern", "In it, * stands for any text and ? for one character.", "the pattern “"),
    Word(
        "Data table",
        "A table that comes with the rules, with a row for each action and columns of the "
        "author's own. An action with no value in a column is in none of that column's groups and "
        "meets no comparison, except one with “not”. In a total, a missing value is an error.",
        "the column “|its “|“[^”]+” (not )?(at least|at most|above|below|equal to)",
    ),
    Word(
        "Cost",
        "The price of each use of an action, plus its price for each tap or MW moved, as the CRAC "
        "gives them. A price that is not given is 0. Costs and payments are in the CRAC's "
        "currency.",
        "total cost|payments",
    ),
    Word(
        "Margin",
        "How far a flow is from its limit, in MW. If the parameter file asks for amperes, all "
        "margins and overloads here are in amperes instead. A negative margin is an overload. The "
        "worst margin is the lowest of all optimised CNECs. Those are the limits on flows that the "
        "CRAC marks as “optimized”, as against those that are only monitored.",
        "worst margin",
    ),
    Word(
        "CNEC, MNEC",
        "A CNEC is a line or transformer with a limit on its flow in one state. An MNEC is one "
        "that is only monitored: it counts in no margin or overload, but making its flow much "
        "worse than it was costs a penalty.",
        "MNEC",
    ),
    Word(
        "Added up",
        "A goal, an excess or a payment is one plain sum. Where it covers the states after "
        "contingencies, it counts those of every contingency in full, although at most one of "
        "them occurs.",
        "added up over",
    ),
    Word(
        "Parameter file",
        "The settings with which a plan is computed. It is no part of these rules.",
        "parameter file",
    ),
    Word("CRAC", "The file that lists the contingencies and the remedial actions."),
)
_PAST = Word(
    "The past",
    "When a day is planned again, the times before now are its past. Their preventive actions are "
    "constants, which count wherever a rule adds up several times or looks at the time before. No "
    "rule is held against the past itself, and it has no part in a goal. Where the past alone has "
    "passed an upper bound on a sum that no use lowers, the bound rises to what it has spent. A "
    "use or a rest that the past has already cut short is not taken up again. If the past has "
    "broken a rule or a range, and so leaves no plan that keeps a rule across times, that rule may "
    "be passed by the least excess that will do.",
)
_OF_EQUATIONS = (Word("Host model", "The optimisation model to which these equations are added."),)

#: What some of the words mean where rules speak of time.
_ON_A_DAY = {
    "TSO": "A transmission system operator, who runs the grid of one area. An action belongs to "
    "the TSO that the CRAC names for it, if any. A limit is for all TSOs together, unless it says "
    "that it is for each; an action with no TSO is then under none.",
    "State": "A stage within one time: the preventive state before any contingency, such as the "
    "loss of a line, and the curative states in which operators react to a given one. Curative "
    "states are what-if cases, so nothing links them to other times. A rule counts each state "
    "alone, unless it says that earlier ones count too.",
    "Time": "A plan is made for a list of times, such as each hour or each quarter of an hour. A "
    "time lasts until the next one, the last as long as the one before it, and a lone one an hour. "
    "It belongs wholly to the hour and the date at which it begins, by its own clock. A duration "
    "is elapsed time, also when the clocks change. A rule holds at each time, unless it names "
    "hours: “from 22:00 until 06:00” runs over midnight, and covers a time that begins at 22:00 "
    "but not one that begins at 06:00.",
    "Used": "Each time starts afresh from its own network: the grid as it is scheduled, with no "
    "action taken. A network action is used in the state where the plan applies it. A range action "
    "is used where its set-point differs from that of the previous state of the same time, which "
    "for the preventive state is the network's own. So a preventive action that is held for five "
    "hours is used in each of them, but neither used nor applied again in the curative states that "
    "inherit it. Where a use helps to meet a rule, it must be a real move.",
    "Move": "It is measured from the previous state of the same time, and not from the time "
    "before. A move back takes nothing off a total: 3 up and then 3 down are a move of 6, an "
    "increase of 3 and a decrease of 3.",
}


def words_in(
    sentences: Iterable[str], is_timed: bool, links_times: bool, is_brief: bool
) -> list[Word]:
    text, meanings = " ".join(sentences), _ON_A_DAY if is_timed else {}
    known = (*_WORDS, *[_PAST] * links_times, *(() if is_brief else _OF_EQUATIONS))
    words = (word._replace(meaning=meanings.get(word.term, word.meaning)) for word in known)
    return [word for word in words if word.meaning and re.search(word.cue, text)]
