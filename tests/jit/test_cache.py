"""A kernel is compiled again when something that it uses changes, and only then."""

import errno
import importlib
import sys

import pytest

SOURCES = {
    "__init__": "",
    "shapes": (
        "from typing import NamedTuple\nSCALE = 2.0\nSHIFT = 0.0\nclass Pair(NamedTuple):\n a: float\n b: float\n"
    ),
    "inner": (
        "from toy import shapes\nfrom toy.shapes import SCALE\nfrom wdnopt.jit import inner_kernel\n"
        "@inner_kernel\ndef scaled(x, extra=0.0):\n return SCALE * x + shapes.SHIFT + extra\n"
    ),
    "outer": (
        "from toy.inner import scaled\nfrom wdnopt.jit import kernel\n"
        "@kernel\ndef total(pair):\n return scaled(pair.a) + pair.b\n"
    ),
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    yield tmp_path / "toy"
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def total_and_whether_compiled():
    forget()
    total = importlib.import_module("toy.outer").total
    return total(sys.modules["toy.shapes"].Pair(a=10.0, b=1.0)), not total.stats.cache_hits


def edit(folder, module, old, new):
    (folder / f"{module}.py").write_text(SOURCES[module].replace(old, new))


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("inner", "SCALE * x", "SCALE + x", 13),
        ("inner", "extra=0.0", "extra=4.0", 25),
        ("shapes", "SCALE = 2.0", "SCALE = 3.0", 31),
        ("shapes", "SHIFT = 0.0", "SHIFT = 5.0", 26),
        ("shapes", " a: float\n b: float", " b: float\n a: float", 21),
    ],
)
def test_an_edit_to_what_a_kernel_uses_compiles_it_again(toy, module, old, new, expected):
    assert total_and_whether_compiled() == (21, True)
    edit(toy, module, old, new)
    assert total_and_whether_compiled() == (expected, True)


def test_other_edits_compile_nothing(toy):
    total_and_whether_compiled()
    edit(toy, "outer", "@kernel", "UNUSED = 1  # and the kernel moves down a line\n@kernel")
    assert total_and_whether_compiled() == (21, False)


def test_stale_files_are_removed(toy):
    total_and_whether_compiled()
    before = set(toy.glob("__pycache__/*.nb?"))
    some = next(path for path in before if path.name.startswith("outer.total"))
    for name in ("gone.total", "outer.gone"):
        some.with_name(some.name.replace("outer.total", name)).touch()
    edit(toy, "shapes", "SCALE = 2.0", "SCALE = 3.0")
    total_and_whether_compiled()
    after = set(toy.glob("__pycache__/*.nb?"))
    assert len(after) == len(before) and not after & before


def test_an_inner_kernel_refuses_a_call_from_python(toy):
    with pytest.raises(TypeError, match="only from another kernel"):
        importlib.import_module("toy.inner").scaled(1.0)


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-200] + bytes(100) + data[-100:]])
def test_a_damaged_file_is_compiled_again_and_replaced(toy, suffix, damage):
    total_and_whether_compiled()
    for path in toy.glob(f"__pycache__/*.{suffix}"):
        path.write_bytes(damage(path.read_bytes()))
    assert total_and_whether_compiled() == (21, True)
    assert total_and_whether_compiled() == (21, False)


def test_a_kernel_that_cannot_be_saved_still_runs(toy, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert total_and_whether_compiled() == total_and_whether_compiled() == (21, True)


def test_a_read_only_install_keeps_its_kernels_beyond_the_run(toy, monkeypatch, tmp_path):
    """A file in the place of each usual folder keeps even an administrator from writing there."""
    for blocked in (toy / "__pycache__", tmp_path / "home"):
        blocked.touch()
    for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("WDNOPT_LASTING_TMPDIR", str(tmp_path))
    total_and_whether_compiled()
    assert list(tmp_path.glob("wdnopt-kernels-*/*/outer.total*.nbc"))
    assert total_and_whether_compiled() == (21, False)


def test_folders_are_probed_without_tempfile_which_may_hang_on_windows(toy, monkeypatch):
    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: pytest.fail("it tries names without end"))
    assert total_and_whether_compiled() == (21, True)
    assert total_and_whether_compiled() == (21, False)
