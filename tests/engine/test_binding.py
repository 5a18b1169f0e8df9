"""The binding, over either build of EPANET, against owa-epanet's own binding in the same process."""

import subprocess
import sys
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
from oracles import en as oracle
from oracles import skip_without_owa_epanet

from wdnopt import InputError
from wdnopt.engine import EpanetError, codes, en, library, loading, paths
from wdnopt.files.inp import InpFile
from wdnopt.files.toolkit import Project

NETWORK = """[JUNCTIONS]
Jé 3 10 day
High 500 1
[RESERVOIRS]
R 0
[TANKS]
T 30 2 0 9 10 0
[PIPES]
A Jé T 100 200 120
B Jé High 50 100 110
[PUMPS]
P R Jé HEAD lift
[CURVES]
lift 20 40
[PATTERNS]
day 0.5 1.5
[CONTROLS]
LINK P CLOSED IF NODE T ABOVE 8.5
[RULES]
RULE 1
IF TANK T LEVEL ABOVE 2.2
THEN PUMP P SETTING IS 0.9
ELSE PUMP P STATUS IS OPEN
[COORDINATES]
Jé 1.5 2.5
[TIMES]
Duration 4
[OPTIONS]
Units LPS
""".encode()

QUESTIONS = {
    "getcount": (en.LINKCOUNT,),
    "getflowunits": (),
    "getdemandmodel": (),
    "getoption": (en.ACCURACY,),
    "gettimeparam": (en.DURATION,),
    "getnodetype": (4,),
    "getcoord": (1,),
    "getbasedemand": (1, 1),
    "getdemandpattern": (1, 1),
    "getlinknodes": (3,),
    "getlinkvalue": (2, en.ROUGHNESS),
    "getpumptype": (3,),
    "getpatternvalue": (1, 2),
    "getcurvevalue": (1, 1),
    "getcontrol": (1,),
    "getrule": (1,),
    "getthenaction": (1, 1),
    "getelseaction": (1, 1),
}


def observe(toolkit, folder):
    (folder / "a.inp").write_bytes(NETWORK)
    handle = toolkit.createproject()
    toolkit.open(handle, str(folder / "a.inp"), str(folder / "a.rpt"), "")
    answers = [getattr(toolkit, name)(handle, *arguments) for name, arguments in QUESTIONS.items()]
    toolkit.setlinkvalue(handle, 1, en.DIAMETER, 150)
    toolkit.setbasedemand(handle, 1, 1, 12.5)
    toolkit.settimeparam(handle, en.DURATION, 7200)
    toolkit.openH(handle)
    toolkit.initH(handle, en.NOSAVE)
    while answers[-1] != 0:
        answers += [toolkit.runH(handle), toolkit.getnodevalue(handle, 1, en.HEAD), toolkit.nextH(handle)]
    toolkit.closeH(handle)
    toolkit.close(handle)
    toolkit.deleteproject(handle)
    return [tuple(answer) if isinstance(answer, list) else answer for answer in answers]


def without_owa_epanet(monkeypatch):
    monkeypatch.setattr(loading, "find_spec", lambda name: None if name == "epanet" else find_spec(name))


@pytest.mark.parametrize("carrier", ["epanet", "epyt"])
def test_answers_are_the_oracles_and_negative_pressures_raise_no_warning(tmp_path, monkeypatch, carrier):
    skip_without_owa_epanet()
    if carrier == "epyt":
        without_owa_epanet(monkeypatch)
    loaded = library.__wrapped__()
    assert Path(loaded._name).is_relative_to(Path(find_spec(carrier).origin).parent)
    monkeypatch.setattr(en, "library", lambda: loaded)
    with pytest.warns(Warning):
        expected = observe(oracle, tmp_path)
    with warnings.catch_warnings(action="error"):
        assert observe(en, tmp_path) == [pytest.approx(answer, rel=1e-12) for answer in expected]


def test_codes_are_the_oracles():
    ours = {name: value for name, value in vars(codes).items() if name.isupper()}
    assert ours == {name: getattr(oracle, name) for name in ours}


def test_an_error_has_epanets_words():
    with (
        Project(InpFile("a", NETWORK.decode())) as project,
        pytest.raises(EpanetError, match=r"Error 203: .*undefined node"),
    ):
        en.getnodeid(project.handle, 99)


def test_neither_carrier_is_imported():
    code = "import sys, wdnopt.engine as e; print(e.library_version()[:3], {'epyt', 'epanet'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["2.3", "set()"]


def test_where_no_library_fits_one_is_asked_for(monkeypatch):
    load, spare = library.__wrapped__, Path(library()._name)
    without_owa_epanet(monkeypatch)
    monkeypatch.setitem(loading._FILES_IN_EPYT, sys.platform, "emscripten/libepanet2.so")
    with pytest.raises(InputError, match=r"No EPANET 2\.3 library fits.*WDNOPT_EPANET_LIBRARY"):
        load()
    monkeypatch.setenv(loading.VARIABLE, str(spare))
    assert load()._name == str(spare)
    for wrong in (__file__, spare.name):
        monkeypatch.setenv(loading.VARIABLE, wrong)
        with pytest.raises(InputError, match="cannot be used"):
            load()


@pytest.mark.parametrize("name", ["Дмитрий 水", "x" * 240])
def test_any_temporary_folder_will_do(tmp_path, monkeypatch, name):
    (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
    with Project(InpFile("a", NETWORK.decode())) as project:
        assert project.node_ids[0] == "Jé" and project.messages()


@pytest.fixture
def western_windows(monkeypatch):
    monkeypatch.setattr(paths, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(paths, "_WINDOWS_CODE_PAGE", "cp1252")


def test_windows_is_given_its_code_page_or_a_short_name(western_windows, monkeypatch):
    monkeypatch.setattr(paths, "_short_name", lambda _: "ALIAS~1")
    assert paths.encode("José/a.inp") == b"Jos\xe9/a.inp"
    assert Path(paths.encode("Дмитрий/a.inp").decode()) == Path("ALIAS~1/a.inp")


def test_windows_without_short_names_uses_another_folder(western_windows, monkeypatch, tmp_path):
    (tmp_path / "Дмитрий").mkdir()
    monkeypatch.setattr(paths, "_short_name", str)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "Дмитрий"))
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    with paths.scratch_folder() as folder:
        assert Path(folder).parent == tmp_path
    monkeypatch.delenv("PROGRAMDATA")
    with pytest.raises(InputError, match="Set TMPDIR"):
        paths.scratch_folder()
