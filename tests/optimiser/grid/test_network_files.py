"""Networks as they come: packed, under any name, with their files' own ids, or as objects."""

import gzip
import json
import re
import shutil
from pathlib import Path

import pytest

import ralim
from ralim.optimiser.grid import network_files
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.powsybl import library
from support import grids
from support import native_documents as documents
from support.native_documents import zip_of

pytestmark = pytest.mark.grid


@pytest.fixture(scope="module")
def xiidm(small_case):
    return (small_case[0] / "network.xiidm").read_bytes()


def test_an_archive_may_have_any_name_and_lie_anywhere(write, xiidm, tmp_path):
    model = documents.cgmes_files()
    in_folders = {f"1530Z/{name}": text for name, text in model.items()}
    archives = {
        "Études/grid.zip": zip_of({"grid.xiidm": xiidm}),
        "copy (2).ZIP": zip_of({"in/Réseau.xml": xiidm, "read me.txt": "x", "__MACOSX/._a.xiidm": "x"}),
        "download": zip_of({"a.xiidm.gz": gzip.compress(xiidm)}),
        "a.tar.gz": Path(shutil.make_archive(tmp_path / "t", "gztar", write("t/b.xiidm", xiidm).parent)).read_bytes(),
        "b.zip": zip_of({"a.xiidm": "another", "b.xiidm": xiidm}),
        "Études/model.zip": zip_of(in_folders | {"ae.xml": documents.nc_files()["ae.xml"]}),
        "zips.zip": zip_of({f"{name}.zip": zip_of({name: text}) for name, text in model.items()}),
    }  # fmt: skip
    for name, content in archives.items():
        assert Network(write(name, content)).power("G N1") == 900, name
    files = [write(f"Études/model/{name}", text) for name, text in model.items()]
    assert Network(files[0].parent).power("G N1") == 900


def test_what_cannot_be_a_network_is_named(write, xiidm, monkeypatch):
    with_entity = re.sub(rb"\?>", b'?><!DOCTYPE a [<!ENTITY b "c">]>', xiidm, count=1)
    monkeypatch.setattr(network_files, "MAX_NETWORK_SIZE", 100_000)
    for name, content, said in (
        ("a.zip", zip_of({"b.xiidm": xiidm, "c.uct": "x"}), "several networks"),
        ("a.zip", zip_of({"b.txt": "x", "c.txt": "x"}), "no network"),
        ("a.zip", zip_of({"a.xiidm": xiidm + b" " * 100_000}), "larger than the limit"),
        ("a.zip", zip_of({"a.xiidm": with_entity}), "expands no entity"),
        ("a.xiidm", with_entity, "expands no entity"),
    ):
        with pytest.raises(ralim.InputError, match=said):
            Network(write(name, content))


def test_a_crac_may_name_the_rdf_ids_of_a_cgmes_model(cli, write):
    model = write("model.zip", zip_of(documents.cgmes_files()))
    marked = re.sub(r'("networkElements?Ids?": \[?")', r"\1_", json.dumps(grids.make_crac()))
    grid = "--crac", write("crac.json", marked), "--network", model
    run = cli("solve", *grid, "--format", "json")
    assert (run.code, bool(run.json["actions"]), run.err) == (0, True, "")
    run = cli("solve", *grid, "--network-option", "source-for-iidm-id=mRID")
    assert "has no element `_N" in run.err

    cnecs = documents.series("a", cnecs=[documents.monitored("m", "_N1-N2", preventive=500)])
    pst = documents.cim_action("pst", element="_PST EAST", is_pst=True)
    cim = write("crac.xml", documents.cim([cnecs, documents.series("b", actions=[pst])]))
    case = ralim.read_crac(cim, model, timestamp=documents.NOON)
    assert case.actions_by_id["pst"].element == "_PST EAST"


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("source-for-iidm-ids=rdfID", "did you mean `source-for-iidm-id`"),
        ("source-for-iidm-id=rdf", "one of mRID, rdfID"),
        ("convert-boundary=yes", "one of true, false"),
        ("convert-boundary", "not KEY=VALUE"),
    ],
)
def test_an_import_setting_that_powsybl_would_pass_over_is_refused(option, said, cli, small_case):
    run = cli("actions", *small_case[1][:4], "--network-option", option)
    assert (run.code, said in run.err) == (2, True), run.err


def test_a_callers_network_is_read_as_it_stands_and_left_so(small_case, tmp_path):
    crac, network = (
        small_case[0] / "crac.json",
        library().network.load(small_case[0] / "network.xiidm"),
    )
    network.clone_variant("InitialState", "evening")
    network.set_working_variant("evening")
    network.update_phase_tap_changers(id="PST EAST", tap=3)
    network.save(tmp_path / "evening.xiidm")
    network.per_unit = True

    def state():
        return (
            network.save_to_string(),
            network.get_variant_ids(),
            network.get_working_variant_id(),
            network.per_unit,
        )

    before = state()
    from_object, from_file = (
        ralim.solve(None, crac, each) for each in (network, tmp_path / "evening.xiidm")
    )
    assert from_object.as_json() == from_file.as_json()
    assert ralim.read_crac(crac, network).actions_by_id["pst_east"].initial_tap == 3
    assert state() == before
    with pytest.raises(ralim.InputError, match="imported already"):
        ralim.solve(None, crac, network, network_options={"convert-boundary": True})
