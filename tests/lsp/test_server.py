"""The server as an editor meets it: a process of its own, spoken to by pygls's client."""

import asyncio
import sys

import pytest

from support.grids import make_crac

types = pytest.importorskip("lsprotocol.types")
LanguageClient = pytest.importorskip("pygls.lsp.client").LanguageClient


async def session(folder):
    client, published = LanguageClient("test", "1"), asyncio.Queue()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(
        lambda params: published.put_nowait(params.diagnostics)
    )
    await client.start_io(sys.executable, "-m", "ralim", "lsp")
    await client.initialize_async(
        types.InitializeParams(
            types.ClientCapabilities(),
            root_uri=folder.as_uri(),
            initialization_options={"crac": "crac.json"},
        )
    )
    client.initialized(types.InitializedParams())
    uri = (folder / "a.rules").as_uri()
    document = types.TextDocumentIdentifier(uri)

    async def edit(text):
        change = types.TextDocumentContentChangeWholeDocument(text)
        client.text_document_did_change(
            types.DidChangeTextDocumentParams(
                types.VersionedTextDocumentIdentifier(2, uri), [change]
            )
        )
        return await published.get()

    async def completions(text):
        await edit(text)
        end = types.Position(text.count("\n"), len(text.rpartition("\n")[2]))
        return {
            item.text_edit.new_text
            for item in await client.text_document_completion_async(
                types.CompletionParams(document, end)
            )
        }

    client.text_document_did_open(
        types.DidOpenTextDocumentParams(
            types.TextDocumentItem(uri, "ralim", 1, '# x\r\nmax_ra <= 1 except "😀", NORHT')
        )
    )
    _, misspelt = await published.get()
    assert (misspelt.code, misspelt.range.start, misspelt.range.end.character) == (
        "unmatched-name",
        types.Position(1, 25),
        30,
    )
    assert "`NORTH`" in misspelt.message
    assert [each.severity for each in await edit("max_ra <")] == [types.DiagnosticSeverity.Error]

    assert await completions("max_ra <= 1 except N") == {"NORTH", "EAST", "SOUTH"}
    assert await completions("exclusive pst_north, ") == {"pst_north", "pst_east", "pst_south"}
    assert await completions('max_ra <= 1\n  after "lo') == {'"loss of N2-S2"', '"loss of N3-E1"'}
    assert await completions("max_ra per tso <= {") == {"NORTH", "EAST", "SOUTH"}
    assert {"max_pst", "budget", "forbid"} <= await completions("param budget = 1\nm")
    (folder / "t.csv").write_text("id,bay,Time taken\npst_east,B 1,2\n")
    table = f'data "{(folder / "t.csv").as_posix()}"\n'
    assert {"bay", '"Time taken"', "tso"} <= await completions(table + "max_ra per ")
    assert {'"Time taken"', "cost", "bay"} - await completions(table + "sum(") == {"bay"}
    assert await completions(table + "forbid actions where bay is ") == {'"B 1"', "not"}
    assert {"preventive", "curative"} <= await completions("max_ra <= 1 cumulative from ")
    assert {"on", "cumulative"} <= await completions("max_ra <= 1 ")

    assert list(await edit("max_pst<=1  ON curative")) == []
    hover = await client.text_document_hover_async(
        types.HoverParams(document, types.Position(0, 3))
    )
    assert r"\delta(r, s) \le \mathrm{nPST}^{\text{max}}" in hover.contents.value
    (change,) = await client.text_document_formatting_async(
        types.DocumentFormattingParams(document, types.FormattingOptions(4, True))
    )
    assert change.new_text == "max_pst <= 1 on curative\n"

    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()


def test_diagnostics_completion_hover_and_formatting(write):
    asyncio.run(asyncio.wait_for(session(write("crac.json", make_crac()).parent), 60))
