"""Networks mean what they mean to EPANET, and come back changed in nothing but the design."""

import os
import re
import sys

import numpy as np
import pytest
from networks import TWO_LOOP
from oracles import en

import wdnopt
from wdnopt.files.inp import InpFile, PipeFields
from wdnopt.files.network import ValveKind
from wdnopt.files.network_reader import read_network
from wdnopt.files.wntr_models import to_wntr
from wdnopt.problems.held_designs import design_with, pipes_in
from wdnopt.verification.inspection import inspect_design

OPTIMUM = np.array([10, 6, 9, 3, 9, 6, 6, 0])  # 419,000
TEXT = (TWO_LOOP / "network.inp").read_text()


def problem_from(folder, data, **keys):
    (folder / "network.inp").write_bytes(data if isinstance(data, bytes) else data.encode())
    return wdnopt.sizing_problem(folder / "network.inp", folder / "pipes.csv", **({"min_pressure_m": 30} | keys))


def margin(problem):
    return inspect_design(problem, OPTIMUM).verification.margins[0].margin


@pytest.mark.parametrize("law", ["H-W", "D-W"])
@pytest.mark.parametrize("unit", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS"])
def test_every_flow_unit_gives_the_same_problem(folder, unit, law):
    text = TEXT if law == "H-W" else TEXT.replace("H-W", "D-W").replace(" 130\n", " 0.5\n")
    metric, project = problem_from(folder, text), en.createproject()
    en.open(project, str(TWO_LOOP / "network.inp") if law == "H-W" else str(folder / "network.inp"), os.devnull, "")
    en.setflowunits(project, getattr(en, unit))
    if law == "D-W":
        for link in range(1, 9):
            en.setlinkvalue(project, link, en.ROUGHNESS, 0.5 if getattr(en, unit) >= en.LPS else 0.5 / 0.3048)
    en.saveinpfile(project, str(folder / "saved.inp"))
    converted = problem_from(folder, (folder / "saved.inp").read_bytes())
    assert converted.cost(OPTIMUM) == pytest.approx(419_000, rel=1e-7)
    assert converted.network.periods.demand_m3_s == pytest.approx(metric.network.periods.demand_m3_s, rel=1e-4)
    assert margin(converted) == pytest.approx(margin(metric), abs=5e-3)


def test_categories_patterns_and_multiplier_give_the_demands(folder):
    extra = "[DEMANDS]\n2 36 a\n2 72 b\n[PATTERNS]\na 1 2\nb 3 0.5\nr 1 1.1\n"
    extra += "[TIMES]\nDuration 1\n[OPTIONS]\nDemand Multiplier 2\n"
    periods = problem_from(folder, TEXT.replace("[END]", extra).replace("1    210", "1 210 r")).network.periods
    assert periods.demand_m3_s[:, 0] * 3600 == pytest.approx([2 * (36 + 216), 2 * (72 + 36)], rel=1e-4)
    assert periods.source_head_m[:, -1] == pytest.approx([210, 231])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_design_file_differs_only_in_diameters(folder, encoding, newline):
    text = (
        TEXT.replace("508       130", "508       130 ; conduite maîtresse")
        .replace("\n8    5", "\nné8  5")
        .replace("\n", newline)
    )
    problem = problem_from(folder, text.encode(encoding))
    design = design_with(problem, pipes_in(problem, problem.network), "network")
    assert problem.design_file(design).data == text.encode(encoding)
    design[0] = 10
    assert problem.design_file(design).data == text.replace("508 ", "457.2 ").encode(encoding)
    assert "né8" in problem.diameters_mm(design) and inspect_design(problem, design).verification.passed


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("[END]\n", "").encode() + b"\0" * 3000,
        TEXT[TEXT.index("[JUNCTIONS]") :].encode("utf-8-sig"),
    ],
)
def test_forms_that_epanet_cannot_open_are_read_and_written_so_that_it_can(folder, data):
    assert margin(problem_from(folder, data)) == pytest.approx(0.445, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("p a b 10 100 130", "p a b 10 150 130 0 Closed"),
        ("p a b 10 100 130 2 ;x", "p a b 10 150 130 2 Closed ;x"),
        ("p a b 10 100 130 open", "p a b 10 150 130 Closed"),
        ('"p"\ta b 10 100 130 0 Open', '"p"\ta b 10 150 130 0 Closed'),
        ("p a b", "p a b 10 150 130 0 Closed"),
    ],
)
def test_unbuilt_pipe_is_closed_in_every_form_of_line(line, expected):
    file = InpFile("x", f"[TITLE]\np a b\n[PIPES]\n{line}\n[STATUS]\np Open\n")
    edited = file.with_pipes({"p": PipeFields(10, 150, 130, is_open=False)})
    assert edited.text == f"[TITLE]\np a b\n[PIPES]\n{expected}\n[STATUS]\np Closed\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("8    5     7", "8    5     9"), r"undefined node 9.*line 26"),
        (
            TEXT.replace("7    160 ", "9 1 1\n10 1 1\n7    160 ").replace("8    5     7", "8 9 10"),
            "no link joins 9, 10",
        ),
        (TEXT.replace("7    160 ", "9 1 1\n7    160 "), r"\b9\b"),
        (TEXT.replace("508       130", "508 130 0 Closed"), "closed pipes cut 2, 3"),
        (TEXT.replace("[END]", "[PUMPS]\nu 1 2\n"), "pump u"),
        (TEXT.replace("[END]", "[TIMES]\nDuration 99999\n"), "100,000 periods"),
        ("", "no pipes|not enough nodes"),
        (b"\x89PNG\0\0\1\2\3" * 9, "not a text file"),
    ],
)
def test_bad_networks_get_their_reason(folder, text, message):
    with pytest.raises(wdnopt.InputError, match=message):
        problem_from(folder, text)


def test_files_over_the_limit_are_refused_unread(folder):
    os.truncate(folder / "network.inp", 300 * 2**20)
    with pytest.raises(wdnopt.InputError, match="limit of 200 MB"):
        wdnopt.load_problem(folder / "problem.toml")


def test_tolerances_are_in_feet_even_in_a_metric_file_and_valves_have_their_curves():
    extra = "[VALVES]\nv 2 7 100 GPV c\n[CURVES]\nc 0 0\nc 36 5\n[OPTIONS]\nHTOL 1\nhtol 2\nRQTOL 0.5\n"
    network = read_network(InpFile("x", TEXT.replace("[END]", extra)))
    assert (network.head_tolerance_m, network.flow_tolerance_m3_s) == pytest.approx((0.6096, 2.83168e-6), rel=1e-5)
    assert network.valve_kind.tolist() == [ValveKind.NONE] * 8 + [ValveKind.GPV]
    assert np.array(network.valve_curves[8]) == pytest.approx(np.array([[0, 0.01], [0, 5]]), rel=1e-4)
    assert all(kind == getattr(en, kind.name) for kind in ValveKind if kind)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[PUMPS]\nu 1 2 5", r'old form.*Write "u 1 2 POWER 5"'),
        ("[PUMPS]\nu 1 2 50 20", r'old form.*Write "u 1 2 HEAD c"'),
        ("[RULES]\nRULE a\nIF SYSTEM CLOCKTIME > 14:00 PM ;late", r'Rule a: line 3, "IF SYSTEM CLOCKTIME > 14:00 PM'),
        (
            "[RULES]\nRULE a\nIF SYSTEM TIME > 1\nTHEN PIPE 1 STATUS IS OPEN\nRULE b\nTHEN PIPE 1 STATUS IS OPEN",
            "line 6,",
        ),
        ("[JUNCTIONS]\nx 1\nx 1", 'duplicate.* line 3, "x 1"'),
    ],
)
def test_refusals_quote_the_line_at_fault(extra, message):
    before = TEXT[: TEXT.index("[END]")]
    message = re.sub(r"(?<=line )\d", lambda line: str(int(line[0]) + before.count("\n")), message)
    with pytest.raises(wdnopt.InputError, match=message):
        read_network(InpFile("x", f"{before}{extra}\n"))


def test_assumed_units_and_encoding_are_said():
    assert read_network(InpFile("x", TEXT)).warnings == ()
    assert read_network(InpFile("x", TEXT, "cp1252"), encoding_is_stated=True).warnings == ()
    units, encoding = read_network(InpFile("x", re.sub(r"(?im)^ *units.*", "", TEXT), "cp1252")).warnings
    assert "GPM" in units and "Windows-1252" in encoding


def test_pipes_of_diameter_zero_can_be_sized_or_left_unbuilt(folder):
    text = re.sub(r"(?m)^(\d +\d +\d +1000 +)[\d.]+", r"\g<1>0.0", TEXT)
    problem = problem_from(folder, text, optional=["8"])
    assert not problem.network.diameter_m.any() and problem.cost(OPTIMUM) == 417_000  # without pipe 8
    written = read_network(problem.design_file(OPTIMUM))
    assert written.diameter_m[0] == pytest.approx(0.4572) and written.diameter_m[7] > 0 and not written.is_open[7]


def test_without_wntr_what_needs_it_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "wntr", None)
    with pytest.raises(wdnopt.InputError, match=r"WNTR cannot be imported.*pip install wntr"):
        to_wntr(InpFile.read(TWO_LOOP / "network.inp"))
    with pytest.raises(wdnopt.InputError, match=r"got a dict.*WNTR model"):
        wdnopt.sizing_problem({}, TWO_LOOP / "pipes.csv", min_pressure_m=30)
