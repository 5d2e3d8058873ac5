import pytest

import ralim


@pytest.mark.parametrize(
    "prose", ["Règle", "l’accord", "cœur", "20 °C", "Łódź", "Δ", "предел", "東京"]
)
@pytest.mark.parametrize("stray", [b"\xe9", b"\x92", b"\xff", b"\x81", b"\xc3"])
@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"], ids=["plain", "marked"])
def test_a_stray_byte_in_utf8_is_placed(prose, stray, mark, write):
    line = f"## {prose} "
    path = write("a.rules", mark + b"max_ra <= 1\r\n\r\n" + line.encode() + stray + b" x\r\n")
    with pytest.raises(ralim.InputError) as failure:
        ralim.load(path)
    (found,) = failure.value.diagnostics
    assert (found.file, found.line, found.column) == (str(path), 3, len(line) + 1)
    assert f"0x{stray.hex().upper()}" in found.message


@pytest.mark.parametrize(
    "prose",
    [
        "é",
        "Règle générale d’Évry",
        "«\xa0déphasé\xa0»",
        "„Fuß“",
        "“CAFÉ”",
        "«\xa0ÉTÉ\xa0»",
        "à\xa0«\xa0Avelin\xa0»",
        "“PÅ”",
        "SÃO JOÃO, 20 °C, 5 €",
    ],
)
def test_windows_1252_opens_even_where_some_of_it_is_valid_utf8(prose, write):
    text = f"## {prose}\nmax_ra <= 1\n"
    (rule,) = ralim.load(write("a.rules", text.encode("cp1252"))).rules
    assert rule.prose == (prose.replace("\xa0", " "),)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("# é\n# é".encode()[:-1], "cut off"),
        ("# é\n# é".encode("utf-16")[:-1], "cut off"),
        (b"# \xe9\n# \x81", "0x81 is no character"),
    ],
)
def test_other_bytes_that_cannot_be_read_are_placed_too(content, said, cli, write):
    run = cli("check", write("a.rules", content))
    assert (run.code, "a.rules:2:3: error[not-text]" in run.err, said in run.err) == (2, True, True)


def test_the_place_in_an_included_file_and_in_json(cli, write):
    write("part.rules", "## é\n## ".encode() + b"\xe9")
    assert "part.rules:2:4:" in cli("check", write("a.rules", 'include "part.rules"')).err
    crac = write("crac.json", '{"id": "é",\n"name": "'.encode() + b'\xe9"}')
    assert "crac.json:2:10:" in cli("import", crac).err


def test_fmt_leaves_such_a_file_as_it_is(cli, write):
    content = "max_ra<=1 ## é ".encode() + b"\xe9"
    path = write("a.rules", content)
    assert (cli("fmt", path).code, path.read_bytes()) == (2, content)
