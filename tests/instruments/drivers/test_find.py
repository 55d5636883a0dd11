import re
from pathlib import Path

import pytest
import pyvisa
from pyvisa.constants import InterfaceType
from pyvisa_py.sessions import Session

from cellbench import catalogue
from cellbench.command_map import read_command_map
from cellbench.visa import list_addresses
from cellcycler.cli.app import main
from cellcycler.run.commissioning.find import draft_bench, find_instruments
from cellcycler.spec.bench import ROLES, load_bench
from cellcycler.spec.errors import InputError
from instruments.drivers.benches import MAPPED, Bench, Server, wiring_of


def found_on(wiring):
    bench = Bench(wiring)
    return find_instruments(visa=bench.sim.visa, clock=bench.clock)


def test_draft_of_the_reference_bench_is_a_valid_bench_file(tmp_path):
    chosen = {"ammeter": "keysight-34461a", "scanner": "keysight-34970a", "bypass": "keysight-34970a"}
    wiring = wiring_of(20, "bus", **chosen)
    draft_bench(found_on(wiring), "@py", tmp_path / "bench.yaml")
    bench, _ = load_bench(tmp_path / "bench.yaml")
    for role, endpoint in wiring.instruments.items():
        assert (bench.link_of(role).model, bench.link_of(role).address) == (endpoint.model, endpoint.address)
    assert (len(bench.ids), bench.visa) == (20, "@py")


@pytest.mark.parametrize("model", catalogue.model_names())
def test_every_model_is_recognised_on_a_serial_port_and_drafted(model, tmp_path):
    role = next(iter(catalogue.model_named(model).drivers))
    draft_bench(found_on(wiring_of(1, "serial", **{role: model})), out=tmp_path / "bench.yaml")
    assert load_bench(tmp_path / "bench.yaml")[0].link_of(role).model == model


def test_instrument_without_a_driver_is_listed_but_not_used():
    assert re.search(r"#\s+GPIB0::2::INSTR: no driver", draft_bench(found_on(wiring_of(1, "bus", supply=MAPPED))))


def test_command_sends_only_identity_queries_and_never_overwrites(tmp_path, capsys):
    out = tmp_path / "bench.yaml"
    with Server(lambda message: b"Siglent Technologies,SDL1020X-E,\x1b[2J,1\n") as server:
        for status in (0, 2):
            with pytest.raises(SystemExit) as left:
                main(["bench", "find", server.address, "--visa", "@py", "--out", str(out)])
            assert left.value.code == status
    assert set(server.heard) == {"*IDN?"}
    assert load_bench(out)[0].load.model == "siglent-sdl1020x"
    printed = capsys.readouterr()
    assert "exists already" in printed.err
    assert "\x1b" not in printed.out


def test_bare_host_is_refused_with_an_example():
    with pytest.raises(InputError, match="::5025::SOCKET"):
        find_instruments(["127.0.0.1"], "@py")


def test_listing_leaves_the_network_alone(monkeypatch):
    def interface(address):
        return type("Interface", (), {"list_resources": staticmethod(lambda: asked.append(address) or [address])})

    asked = []
    manager = pyvisa.ResourceManager("@py")
    kinds = {(InterfaceType.tcpip, "INSTR"): interface("LAN"), (InterfaceType.asrl, "INSTR"): interface("ASRL1::INSTR")}
    monkeypatch.setattr(Session, "iter_valid_session_classes", kinds.items)
    assert list_addresses(manager, network=False) == asked == ["ASRL1::INSTR"]


def test_documented_command_maps_are_valid(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "adding-instruments.md").read_text("utf-8")
    (tmp_path / "bench.yaml").write_text("\n".join(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)), "utf-8")
    bench, _ = load_bench(tmp_path / "bench.yaml")
    maps = {role: read_command_map(role, getattr(bench, role).commands) for role in ROLES if getattr(bench, role)}
    assert list(maps) == ["load", "bypass", "chamber"]
