"""Twins in a design's file, and what `verify` makes of files with treatments."""

import os
from dataclasses import replace

import pytest
from oracles import en

import wdnopt
from wdnopt.drivers.settings import Settings
from wdnopt.drivers.sizing.driver import SizingDriver
from wdnopt.drivers.sizing.outcome import sizing_result
from wdnopt.files.inp import InpFile
from wdnopt.verification.checks.sizing import held_design, verify_design_file

SECTIONS = {
    "JUNCTIONS": "A 0 10\nB 0 10",
    "RESERVOIRS": "R 50",
    "PIPES": "{0} R A 1000 150 90 0 Open ;old main\n{1} A B 800 100 90 0 Open",
    "COORDINATES": "R 0 0\nA 10 0\nB 20 0",
    "VERTICES": "{0} 3 1.25\n{1} 15 2\n{0} 6 -1",
    "OPTIONS": "Units LPS",
}
NEW = [(100, 30, 130), (200, 70, 130)]


def network_file(folder, ids=("1", "2"), sections=SECTIONS, ending="\n", encoding="utf-8"):
    text = "".join(f"[{name}]\n{lines}\n" for name, lines in sections.items())
    text = text.format(*(f'"{name}"' if " " in name else name for name in ids))
    (path := folder / "network.inp").write_bytes(text.replace("\n", ending).encode(encoding))
    return path


def renewal(network, **offers):
    return wdnopt.sizing_problem(network, min_pressure_m=20, existing=[{"pipes": "all", "duplicate": NEW, **offers}])


def pipes_by_epanet(file, path):
    """By id: the ends, length, diameter, roughness and status, and the vertices."""
    path.write_bytes(file.data)
    project, found = en.createproject(), {}
    en.open(project, str(path), os.devnull, "")
    for link in range(1, en.getcount(project, en.LINKCOUNT) + 1):
        values = [
            round(en.getlinkvalue(project, link, what), 6)
            for what in (en.LENGTH, en.DIAMETER, en.ROUGHNESS, en.INITSTATUS)
        ]
        vertices = [en.getvertex(project, link, i + 1) for i in range(en.getvertexcount(project, link))]
        name = en.getlinkid(project, link).encode("utf-8", "surrogateescape").decode(file.encoding)
        found[name] = (en.getlinknodes(project, link), *values, vertices)
    en.close(project)
    en.deleteproject(project)
    return found


def assert_gains_only_twins(problem, folder):
    file = problem.design_file(problem.largest)
    before, after = (pipes_by_epanet(own, folder / "look.inp") for own in (problem.own_file, file))
    twins = {
        problem.twins[name]: (ends, length, 200, 130, 1, bends) for name, (ends, length, *_, bends) in before.items()
    }
    assert after == before | twins and len(after) == 2 * len(before)
    assert all(len(name.encode(file.encoding)) <= 15 and " " not in name for name in twins)
    kept = [line for line in file.text.splitlines(keepends=True) if not twins.keys() & line.split()[:1]]
    assert "".join(kept) == problem.own_file.text == problem.design_file(problem.smallest).text
    assert file.text.count("\r\n") in (0, file.text.count("\n"))
    assert not problem.network.is_open[[problem.network.link_index[name] for name in twins]].any()
    assert wdnopt.verify(problem, folder / "look.inp").passed


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"ids": ("x" * 31, "x" * 30 + "y")},
        {"ids": ("High Street", "T1")},
        {"ids": ("main", "MAIN_T")},
        {"ids": ("Straße", "éééééééé"), "encoding": "cp1252"},
        {"ids": ("管道", "配水管道一号")},
        {"ending": "\r\n"},
        {"sections": {name: lines for name, lines in SECTIONS.items() if name != "VERTICES"}},
        {"sections": {name: SECTIONS[name] for name in ("OPTIONS", "RESERVOIRS", "JUNCTIONS", "PIPES", "VERTICES")}},
        {"sections": SECTIONS | {"pipes": "3 R B 2000 80 90", "vertices": "3 9 9"}},
        {"sections": SECTIONS | {"STATUS": "1 9 Open"}},
        {"sections": SECTIONS | {"STATUS": "S U Closed"}, "ids": ("a" * 20, "b")},
    ],
    ids="plain long spaces taken legacy wide crlf straight reordered repeated numbered lettered".split(),  # noqa: SIM905
)
def test_a_file_gains_its_twins_and_nothing_else_changes(tmp_path, keys):
    assert_gains_only_twins(renewal(network_file(tmp_path, **keys)), tmp_path)


def test_a_design_can_be_the_network_of_a_second_study(tmp_path):
    first = renewal(network_file(tmp_path))
    (path := tmp_path / "design.inp").write_bytes(first.design_file(first.largest).data)
    assert_gains_only_twins(renewal(path), tmp_path)


def test_a_wntr_model_gains_twins_that_wntr_reads(tmp_path):
    wntr = pytest.importorskip("wntr")
    assert_gains_only_twins(renewal(wntr.network.WaterNetworkModel(str(network_file(tmp_path)))), tmp_path)
    model = wntr.network.WaterNetworkModel(str(tmp_path / "look.inp"))
    assert model.get_link("1_T").vertices == model.get_link("1").vertices == [(3, 1.25), (6, -1)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1_T  R  A  1000", "1_T  R  A  900", "length"),
        ("1_T  R  A", "1_T  R  B", "ends"),
        ("1000  200  130", "1000  250  130", "does not list"),
        ("1000  200  130", "1000  200  150", "roughness"),
        ("1000  200  130  0", "1000  200  130  2", "minor loss"),
        ("1000  200  130  0  Open", "1000  200  130  0  CV", "check valve"),
        ("[OPTIONS]", "[CONTROLS]\nLINK 1_T CLOSED AT TIME 5\n[OPTIONS]", "control"),
        ("1_T  R  A", "extra  R  A", "do not share"),
        ("1000 150 90", "1000 200 130", "both replaced and duplicated"),
        ("1000 150 90", "1000 150 120", "roughness"),  # cleaned as well
    ],
)
def test_a_tampered_twin_is_rejected(tmp_path, old, new, cause):
    problem = renewal(network_file(tmp_path), replace=NEW, clean=[(100, 5, 120), (150, 6, 120)])
    text = problem.design_file(problem.largest).text
    assert text.count(old) == 1
    (path := tmp_path / "design.inp").write_text(text.replace(old, new))
    verification = wdnopt.verify(problem, path)
    assert not verification.passed and cause in str(verification)


def test_a_result_whose_treatments_are_not_the_files_is_rejected(tmp_path):
    problem = renewal(network_file(tmp_path), replace=NEW)
    driver = SizingDriver(problem, Settings(method="search"), problem.largest)
    driver.finish()
    driver.stop_reason = "time"
    result = sizing_result(driver)
    assert wdnopt.verify(problem, result).passed
    for change in ({"action": "replace"}, {"diameter_mm": 100.0}, {"twin": "2_T"}):
        tampered = replace(result, treatments=result.treatments | {"1": result.treatments["1"] | change})
        assert "different treatments" in str(wdnopt.verify(problem, tampered))
    assert not wdnopt.verify(problem, replace(result, treatments={})).passed


@pytest.mark.parametrize("limit", [{"max_velocity_m_s": 0.5}, {"max_head_loss_m_km": 1.5}])
def test_a_bare_file_takes_the_cheapest_row_whose_limits_hold(tmp_path, limit):
    """In 200 mm, pipe 1 runs at 0.64 m/s and loses 2.3 m/km, and pipe 2 at 0.32 m/s and 0.6 m/km."""
    sections = SECTIONS | {"PIPES": "1 R A 1000 200 130\n2 A B 800 200 130"}
    prices = {"thin": 10, "thick": 20, "lined": 40}
    rows = [{"name": name, "diameter_mm": 200, "cost_per_m": price, "roughness": 130} for name, price in prices.items()]
    rows[0] |= limit
    problem = wdnopt.sizing_problem(path := network_file(tmp_path, sections=sections), rows, min_pressure_m=20)
    verification, design = verify_design_file(problem, InpFile.read(path))
    assert verification.passed
    assert problem.cost(design) == problem.cost(held_design(problem, problem.network)[0]) == pytest.approx(28_000)
    assert not wdnopt.verify(wdnopt.sizing_problem(path, rows[:1], min_pressure_m=20), path).passed
