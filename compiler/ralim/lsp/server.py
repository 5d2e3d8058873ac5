"""The language server: the protocol's types in, the compiler's answers out."""

from __future__ import annotations

import logging
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from ralim.base.diagnostics import Diagnostic, RalimError, Source, Span, with_help
from ralim.base.files import unify_line_ends
from ralim.data.case import Case
from ralim.data.day import Day, as_day
from ralim.day_inputs import open_day
from ralim.inputs import open_case
from ralim.lsp.completion import suggestions
from ralim.lsp.hover import hover
from ralim.openrao.import_options import ImportOptions, Input
from ralim.syntax.formatter import format_source
from ralim.verify.check import check_source

_ITEM_KINDS = {
    "keyword": types.CompletionItemKind.Keyword,
    "definition": types.CompletionItemKind.Variable,
    "name": types.CompletionItemKind.Value,
}


def serve(crac: Input | None) -> None:
    logging.getLogger("pygls").setLevel(logging.ERROR)
    # Whole documents, because pygls splits lines at more characters than the protocol does.
    server = LanguageServer("ralim", version("ralim"), types.TextDocumentSyncKind.Full)
    editor = _Editor(server, crac)
    for method, handler, *options in (
        (types.INITIALIZE, lambda params: editor.configure(params.initialization_options)),
        (
            types.WORKSPACE_DID_CHANGE_CONFIGURATION,
            lambda params: editor.configure(params.settings),
        ),
        (types.TEXT_DOCUMENT_DID_OPEN, lambda params: editor.publish(params.text_document.uri)),
        (types.TEXT_DOCUMENT_DID_CHANGE, lambda params: editor.publish(params.text_document.uri)),
        (types.TEXT_DOCUMENT_DID_SAVE, lambda params: editor.publish_all()),
        (types.TEXT_DOCUMENT_DID_CLOSE, lambda params: editor.send(params.text_document.uri, [])),
        (types.TEXT_DOCUMENT_HOVER, lambda params: editor.hover(params)),
        (types.TEXT_DOCUMENT_FORMATTING, lambda params: editor.format(params)),
        (
            types.TEXT_DOCUMENT_COMPLETION,
            lambda params: editor.complete(params),
            types.CompletionOptions(trigger_characters=[" ", "{", '"']),
        ),
    ):
        server.feature(method, *options)(handler)
    server.start_io()


class _Editor:
    def __init__(self, server: LanguageServer, crac: Input | None) -> None:
        self._server, self._crac = server, Path(crac) if crac else None
        self._options = crac.options if crac else ImportOptions()
        self._loaded: tuple[object, Case | Day | None] = (None, None)

    def configure(self, settings: Any) -> None:
        """`{"crac": path}` or `{"day": path}`, or that under `ralim`, relative to the workspace."""
        own = settings.get("ralim", settings) if isinstance(settings, dict) else None
        if isinstance(own, dict) and ("crac" in own or "day" in own):
            path = own.get("day") or own.get("crac")
            self._crac = Path(path) if isinstance(path, str) and path else None
            self.publish_all()

    def publish_all(self) -> None:
        for uri in list(self._server.workspace.text_documents):
            self.publish(uri)

    def publish(self, uri: str) -> None:
        source = self._source(uri)
        found = check_source(source, self._case(), deep=False, crac_as_day=True).diagnostics
        self.send(uri, [self._diagnostic(each, source) for each in found])

    def send(self, uri: str, diagnostics: list[types.Diagnostic]) -> None:
        self._server.text_document_publish_diagnostics(
            types.PublishDiagnosticsParams(uri, diagnostics)
        )

    def hover(self, params: types.HoverParams) -> types.Hover | None:
        source = self._source(params.text_document.uri)
        found = hover(source, self._offset(source, params.position))
        if found is None:
            return None
        return types.Hover(
            types.MarkupContent(types.MarkupKind.Markdown, found[1]), self._range(found[0])
        )

    def complete(self, params: types.CompletionParams) -> list[types.CompletionItem]:
        source = self._source(params.text_document.uri)
        offset = self._offset(source, params.position)
        case = self._case()
        start, found = suggestions(source, offset, as_day(case).outlines[0] if case else None)
        is_quoted = source.text[start:offset].startswith('"')
        # An editor closes a quote as it is opened, and the suggestion brings its own.
        typed = self._range(
            Span(source, start, offset + (is_quoted and source.text[offset : offset + 1] == '"'))
        )
        return [
            types.CompletionItem(
                each.label,
                kind=_ITEM_KINDS[each.kind],
                filter_text=each.text if is_quoted else each.label,
                text_edit=types.TextEdit(typed, each.text),
            )
            for each in found
        ]

    def format(self, params: types.DocumentFormattingParams) -> list[types.TextEdit] | None:
        source = self._source(params.text_document.uri)
        try:
            text = format_source(source)
        except RalimError:
            return None  # its diagnostics are on show already
        whole = self._range(Span(source, 0, len(source.text)))
        return [] if text == source.text else [types.TextEdit(whole, text)]

    def _case(self) -> Case | Day | None:
        """The CRAC or the day, read again when a file changes."""
        if self._crac is None:
            return None
        path = Path(self._server.workspace.root_path or "", self._crac)
        source = Input(path, self._options)
        files = [*source.files, *path.glob("crac*"), *path.glob("*/crac*")]
        stamp = {file: file.stat().st_mtime_ns if file.exists() else None for file in files}
        if stamp != self._loaded[0]:
            try:
                if path.is_dir():
                    self._loaded = stamp, open_day(source, networks=False).day
                else:
                    self._loaded = stamp, open_case(source, source.network).case
            except RalimError as failure:
                self._loaded = stamp, None
                self._server.window_show_message(
                    types.ShowMessageParams(types.MessageType.Error, str(failure))
                )
        return self._loaded[1]

    def _source(self, uri: str) -> Source:
        text = self._server.workspace.get_text_document(uri).source
        return Source(to_fs_path(uri) or uri, unify_line_ends(text))

    def _diagnostic(self, found: Diagnostic, source: Source) -> types.Diagnostic:
        is_here = found.span is not None and found.span.source is source
        elsewhere = (
            "" if is_here or found.file == source.name else f"{found.file}:{found.line or 1}: "
        )
        return types.Diagnostic(
            self._range(
                found.span if found.span and is_here else Span(source, 0, len(source.line(1)))
            ),
            elsewhere + with_help(found),
            types.DiagnosticSeverity.Error
            if found.severity == "error"
            else types.DiagnosticSeverity.Warning,
            code=found.code,
            source="ralim",
        )

    def _range(self, span: Span) -> types.Range:
        def position(offset: int) -> types.Position:
            line, column = span.source.position(offset)
            return types.Position(line - 1, self._units(span.source.line(line)[: column - 1]))

        return types.Range(position(span.start), position(span.end))

    def _offset(self, source: Source, position: types.Position) -> int:
        lines = source.text.split("\n")
        number = min(position.line, len(lines) - 1)
        column = min(position.character, len(lines[number]))
        while self._units(lines[number][:column]) > position.character:
            column -= 1
        return sum(len(line) + 1 for line in lines[:number]) + column

    def _units(self, text: str) -> int:
        return int(self._server.workspace.position_codec.client_num_units(text))
