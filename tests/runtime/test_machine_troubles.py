"""Full disks, kills and odd names. None may end in a traceback, or lose a design."""

import errno
import os
import shutil
import sys
import tempfile
from pathlib import Path
from xml.dom import minidom

import pytest

import wdnopt
from wdnopt.results.storage import folder as result_folder

BRIEF = {"workers": 1, "max_evaluations": 100}


@pytest.fixture
def fill_temporary_folder(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    write_bytes = Path.write_bytes

    def write_unless_full(path, data):
        if path.is_relative_to(temporary):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, data)

    return lambda *_: monkeypatch.setattr(Path, "write_bytes", write_unless_full)


def test_a_full_temporary_folder_is_named_at_the_start(folder, fill_temporary_folder):
    fill_temporary_folder()
    with pytest.raises(wdnopt.InputError, match=r"temporary: cannot take .*No space left.* Set TMPDIR"):
        wdnopt.size(folder / "problem.toml")


def test_a_run_outlasts_a_temporary_folder_that_fills_up(two_loop, fill_temporary_folder, tmp_path):
    result = wdnopt.size(two_loop, out=tmp_path / "out", progress=fill_temporary_folder, **BRIEF)
    assert result.verification.passed and wdnopt.load_result(tmp_path / "out").stop_reason != "running"
    assert not [path for path in (tmp_path / "out").iterdir() if path.is_dir()]


@pytest.mark.parametrize("solve", [wdnopt.size, wdnopt.front])
def test_a_kill_between_any_two_files_leaves_a_folder_that_can_be_used(two_loop, tmp_path, monkeypatch, solve):
    result, write, moments = solve(two_loop, **BRIEF), result_folder.write_atomically, []

    def write_and_copy(path, data):
        write(path, data)
        moments.append(shutil.copytree(tmp_path / "out", tmp_path / f"killed-{len(moments)}"))

    with monkeypatch.context() as patch:
        patch.setattr(result_folder, "write_atomically", write_and_copy)
        result.save(tmp_path / "out")
    first = next(at for at, moment in enumerate(moments) if (moment / "result.json").exists())
    assert wdnopt.verify(two_loop, moments[first]).passed
    result.save(moments[first - 1])
    assert sorted(os.listdir(moments[first - 1])) == sorted(os.listdir(tmp_path / "out"))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have only Unicode names")
def test_a_folder_whose_name_is_no_text_is_solved_and_exported(folder, tmp_path):
    odd = shutil.copytree(folder, tmp_path / os.fsdecode(b"caf\xe9"))
    wdnopt.size(odd / "problem.toml", out=odd / "out", **BRIEF)
    result = wdnopt.load_result(odd / "out")
    result.to_excel(odd / "result.xlsx")
    assert "caf\\xe9" in result.network and (odd / "out" / "report.html").exists()


def test_exports_keep_odd_ids_and_the_bends_of_a_network_without_a_design(tmp_path):
    lines = ["[JUNCTIONS]", "A\x01 90 1", "[RESERVOIRS]", "R 50", "[PIPES]", "P\x02 R A\x01 10 100 130"]
    lines += ["[COORDINATES]", "R 0 0", "A\x01 9 9", "[VERTICES]", "P\x02 0 9", "[OPTIONS]", "Units LPS"]
    (path := tmp_path / "network.inp").write_text("\n".join(lines))
    wdnopt.size(wdnopt.sizing_problem(path, [(100, 1)], min_pressure_m=20), out=tmp_path / "out")
    result = wdnopt.load_result(tmp_path / "out")
    result.to_graphml(tmp_path / "x.graphml")
    result.to_geojson(tmp_path / "x.geojson")
    nodes = minidom.parse(str(tmp_path / "x.graphml")).getElementsByTagName("node")
    assert result.status == "infeasible" and nodes[0].getAttribute("id") == "A_x0001_"
    assert "[[0.0, 0.0], [0.0, 9.0], [9.0, 9.0]]" in (tmp_path / "x.geojson").read_text()
