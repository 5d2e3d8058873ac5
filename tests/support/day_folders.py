"""Days on disk, made of the nine-bus case."""

from functools import cache

from support import grids


@cache
def network_text(tap=0):
    network = grids.make_network(3)
    network.update_phase_tap_changers(id=network.get_phase_tap_changers().index[0], tap=tap)
    return network.save_to_string()


def write_time(folder, timestamp=None, crac=None, network="not read"):
    folder.mkdir(parents=True)
    stamp = {} if timestamp is None else {"timestamp": timestamp}
    grids.write_json(folder / "crac.json", (crac or grids.make_crac(3)) | stamp)
    if network is not None:
        (folder / "network.xiidm").write_text(network, encoding="utf-8")
    return folder


def write_day(folder, hours, taps=None):
    """A day on 14 January 2026, at +01:00. `taps` are those of the first PST in each network."""
    for hour, tap in zip(hours, taps or [0] * len(hours), strict=True):
        write_time(
            folder / f"hour {hour}", f"2026-01-14T{hour:02}:00+01:00", network=network_text(tap)
        )
    return folder
