"""A Document through a Jinja template. A format supplies layout and escaping, never math."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ralim.base.diagnostics import InputError, error
from ralim.data.case import Case
from ralim.data.day import Day, as_day
from ralim.ir.binding import read_for
from ralim.ir.model import RuleSet
from ralim.spec import data_tables, escape, goal_words, seal
from ralim.spec.document import CONVENTIONS, document_of
from ralim.spec.fingerprint import FINGERPRINT_SCOPE, fingerprint_of
from ralim.spec.in_words import in_words
from ralim.spec.order import ranks_of
from ralim.spec.parts import Document
from ralim.spec.text import Math, Text

_MATHML_REPAIRS = (
    # Few fonts have the sign that the converter picks for a difference of sets.
    (r"<m[io]>&#x029F5;</m[io]>", "<mo>&#x2216;</mo>"),
    # A prime is raised already, and as a superscript it shrinks to a speck.
    (r"<msup>(<mi>\w</mi>)<m[io]>&#x02032;</m[io]></msup>", r"\1<mtext>&#x2032;</mtext>"),
    # TeX sets a capital delta upright.
    (r"<mi>&#x00394;</mi>", '<mi mathvariant="normal">&#x0394;</mi>'),
    # HTML has no namespaces, and the address of one would look like a resource to fetch.
    (r' xmlns="[^"]*"', ""),
)


def render(
    rules: RuleSet, format: str = "tex", case: Case | Day | None = None, brief: bool = False
) -> str:
    """The specification as `tex`, `md` or `html`. With a case, it lists that case's TSOs.

    With a day that was read from a folder, it has that day's constraints across times. With
    `brief`, it is an agreement in words alone.
    """
    format = {"latex": "tex", "markdown": "md", "htm": "html"}.get(format, format)
    if format not in ("tex", "md", "html"):
        raise InputError(
            error("bad-call", f"there is no format `{format}`", help="choose tex, md or html")
        )
    template = _environment(format).get_template(f"spec.{format}.j2")
    content = {"document": _document(rules, case, brief), "fingerprint": fingerprint_of(rules)}
    text = template.render(content, stand_ins={})
    if format == "html":
        source = _environment(format, math_as_tex=True).get_template("spec.html.j2")
        return seal.sealed(text, source.render(content))
    if format == "tex" and (stand_ins := escape.tex_stand_ins(text)):
        return template.render(content, stand_ins=stand_ins)
    return text


def _document(rules: RuleSet, case: Case | Day | None, brief: bool = False) -> Document:
    if case is None:
        return in_words(rules, ranks_of(rules), None) if brief else document_of(rules)
    # Only a case needs OpenRAO's files, whose readers are slow to import.
    from ralim.openrao.couplings import folder_constraints
    from ralim.spec.couplings import CouplingText

    day = as_day(case)
    stated = folder_constraints(day)
    text = stated and CouplingText(day.in_zone(rules.zone), stated)
    couplings = text if text and text.tables else None
    rules = read_for(rules, case)
    if brief:
        return in_words(rules, ranks_of(rules), couplings)
    return document_of(rules, day.outlines[0], couplings=couplings)


def html_fragment(rules: RuleSet, case: Case | Day | None = None, level: int = 2) -> Markup:
    """The specification without its title, for another page. Headings start at `level`."""
    template = _environment("html").get_template("body.html.j2")
    document = _document(rules, case)
    return Markup(
        template.render(document=document, fingerprint=fingerprint_of(rules), level=level)
    )


def stylesheet() -> Markup:
    return Markup(_environment("html").get_template("style.css").render())


@lru_cache(maxsize=4096)
def mathml(tex: str, block: bool = False) -> Markup:
    from latex2mathml.converter import convert

    # A term that starts with its sign is spaced as in the middle of a sum.
    markup = convert(f"{{}} {tex}" if block else tex, display="block" if block else "inline")
    for pattern, replacement in _MATHML_REPAIRS:
        markup = re.sub(pattern, replacement, markup)
    return Markup(markup)


def _unconverted(tex: str, block: bool = False) -> Markup:
    return Markup('<math display="{}">{}</math>').format("block" if block else "inline", tex)


@cache
def _environment(format: str, math_as_tex: bool = False) -> Environment:
    delimiters: dict[str, Any] = {}
    if format == "tex":  # Jinja's own all mean something to TeX
        delimiters = {
            "block_start_string": "<%",
            "block_end_string": "%>",
            "variable_start_string": "<<",
            "variable_end_string": ">>",
            "comment_start_string": "<#",
            "comment_end_string": "#>",
        }
    environment = Environment(
        loader=PackageLoader("ralim.spec"),
        autoescape=format == "html",
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        **delimiters,
    )
    words, math = (escape.html, _unconverted) if math_as_tex else _NOTATIONS[format]

    def text(value: Text | str) -> Markup:
        parts = (value,) if isinstance(value, str) else value
        return Markup("".join(math(p.tex) if isinstance(p, Math) else words(p) for p in parts))

    environment.globals |= {
        "conventions": CONVENTIONS,
        "data_introduction": data_tables.INTRODUCTION,
        "fingerprint_scope": FINGERPRINT_SCOPE,
        "order_introduction": goal_words.ORDER,
    }
    environment.filters |= {
        "text": text,
        "math": math,
        "tex_code": escape.tex_code,
        "fence": escape.markdown_fence,
        "visible": escape.visible,
        "mathml": math,
    }
    return environment


_NOTATIONS: dict[str, tuple[Callable[[str], str], Callable[[str], str]]] = {
    "tex": (escape.tex, "${}$".format),
    "md": (escape.markdown, escape.markdown_math),
    "html": (escape.html, mathml),
}
