import gzip
import io
import re
import zipfile

import pytest

import ralim
from ralim.openrao.crac import open_crac
from ralim.openrao.result import open_result
from support.grids import make_crac

PROLOG = '<?xml version="1.0" encoding="UTF-8"?>\n<!-- <network> of the day -->\n'
CSE = PROLOG + '<CRACDocument DtdVersion="4" DtdRelease="23"><CRACSeries/></CRACDocument>'
CIM = PROLOG + '<c:CRAC_MarketDocument xmlns:c="urn:iec62325.351:tc57wg16:451-n:CRACdocument:2:3"/>'
FLOW_BASED = '<FlowBasedConstraintDocument xmlns="flowbased"/>'
CGMES = PROLOG + '<rdf:RDF xmlns:cim="http://iec.ch/TC57/CIM100#"/>'
NC = PROLOG + '<rdf:RDF xmlns:nc="http://entsoe.eu/ns/nc#"><nc:GridStateAlterationRemedialAction/>'


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"day/{number}.xml", content)
    return buffer.getvalue()


CRACS = {
    "a CSE CRAC in XML": CSE,
    "a CIM CRAC in XML": CIM.encode("utf-16"),
    "a flow-based constraint document in XML": FLOW_BASED.encode("utf-8-sig"),
    "an NC (CSA) CRAC in XML": NC,
    "an NC (CSA) CRAC in a zip archive": zipped(CGMES, NC),
    "a CSE CRAC in a zip archive": zipped("read me", CSE),
    "a CIM CRAC in a gzip archive": gzip.compress(CIM.encode()),
    "XML": "<Unheard/>",
    "a zip archive": zipped(CSE)[:60],
    "a gzip archive": b"\x1f\x8b and no more",
}


@pytest.mark.parametrize("named", CRACS)
def test_a_native_crac_in_place_of_a_result_is_named(named, write):
    crac, result = write("crac.json", make_crac()), write("result.json", CRACS[named])
    with pytest.raises(ralim.InputError, match=re.escape(f"this is {named}, not a JSON file")):
        open_result(result, open_crac(crac))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (zipped(CGMES), "a CGMES network in a zip archive"),
        ('<iidm:network id="a"/>', "goes after `--network`"),
        ("<CriticalNetworkElement_MarketDocument/>", "a JSON RaoResult"),
        (zipped('{"type": "CRAC"}'), "unpack it first"),
    ],
    ids=["cgmes", "iidm", "cne", "json"],
)
def test_another_file_is_not_taken_for_a_native_crac(content, said, cli, write):
    run = cli("import", write("file", content))
    assert (run.code, said in run.err, "CRAC" in run.err) == (2, True, False)
