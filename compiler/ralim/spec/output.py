"""The specification as the bytes of a file, in the format that the file's name asks for."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.base.files import MEBIBYTE, PathLike, read_bytes
from ralim.data.case import Case
from ralim.data.day import Day
from ralim.ir.model import RuleSet
from ralim.spec import seal
from ralim.spec.render import render

_SUFFIXES = (".tex", ".pdf", ".md", ".markdown", ".html", ".htm")
_ENGINES = ("pdflatex", "lualatex", "xelatex")
_TEX_SECONDS = 300


def specification(
    rules: RuleSet, path: PathLike, case: Case | Day | None = None, brief: bool = False
) -> tuple[bytes, list[Diagnostic]]:
    """The content, and warnings about it."""
    suffix, name = Path(path).suffix.lower(), os.fspath(path)
    if suffix not in _SUFFIXES:
        raise InputError(
            error("bad-call", "the name of the output must end in .tex, .pdf, .md or .html", name)
        )
    if suffix != ".pdf":
        return render(rules, suffix[1:], case, brief).encode(), []
    tex = render(rules, "tex", case, brief)
    warnings = []
    if lacking := "".join(
        chr(int(code, 16)) for code in re.findall(r"\\scriptsize\[U\+(\w+)\]", tex)
    ):
        message = f"TeX's fonts lack the characters {lacking[:40]}; the PDF shows their codes"
        warnings.append(warning("left-out", message, name, "HTML and Markdown show every script"))
    return _typeset(tex, name), warnings


def staleness(path: PathLike, content: bytes) -> Diagnostic | None:
    help = "run the same command without `--check`"
    if not Path(path).exists():
        return error(
            "stale-file", "this specification has not been written yet", os.fspath(path), help
        )
    # Git may have changed the line ends on checkout.
    stored, fresh = (
        each.replace(b"\r\n", b"\n") for each in (read_bytes(path, 512 * MEBIBYTE), content)
    )
    is_html = Path(path).suffix.lower() in (".html", ".htm")
    if stored != fresh and not (is_html and seal.is_same_page(stored, fresh)):
        return error(
            "stale-file",
            "this specification is stale: it no longer matches its rules",
            os.fspath(path),
            help,
        )
    return None


def _typeset(tex: str, name: str) -> bytes:
    engine = next(filter(None, map(shutil.which, _ENGINES)), None)
    if engine is None:
        message = f"a PDF needs a TeX engine on the PATH: {', '.join(_ENGINES)}"
        raise InputError(
            error("missing-library", message, name, "install TeX Live, or write `.html` or `.tex`")
        )
    # A fixed date gives the same bytes each time; `p` keeps TeX inside its own folder.
    settings = {
        "SOURCE_DATE_EPOCH": "0",
        "FORCE_SOURCE_DATE": "1",
        "openin_any": "p",
        "openout_any": "p",
    }
    command = [engine, "-no-shell-escape", "-interaction=batchmode", "-halt-on-error", "spec.tex"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.tex").write_text(tex, encoding="utf-8")
        try:
            run = subprocess.run(
                command,
                cwd=folder,
                env=os.environ | settings,
                capture_output=True,
                stdin=subprocess.DEVNULL,
                timeout=_TEX_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as cause:
            raise InputError(
                error("tex-failed", f"{Path(engine).name} did not run: {cause}", name)
            ) from None
        pdf, log = Path(folder, "spec.pdf"), Path(folder, "spec.log")
        if run.returncode == 0 and pdf.exists():
            return pdf.read_bytes()
        complaints = re.findall(
            r"^! (.*)", log.read_text(errors="replace") if log.exists() else "", re.MULTILINE
        )
    message = f"{Path(engine).name} failed: {complaints[0] if complaints else 'it gave no reason'}"
    raise InputError(
        error("tex-failed", message, name, "write `.tex` and run TeX on it to see more")
    )
