"""Other people's tools, which the tests compare with. Each lacks a wheel somewhere, and there its tests are skipped."""

from importlib.util import find_spec
from pathlib import Path

import pytest


def skip_without_owa_epanet():
    if find_spec("epanet") is None:
        pytest.skip("needs owa-epanet, which is not installed")


class _AbsentToolkit:
    """Stands in for the toolkit, so that a test is skipped when it first uses that."""

    def __getattr__(self, name):
        if not name.startswith(("_", "pytest")):  # pytest asks these of all that it collects
            skip_without_owa_epanet()
        raise AttributeError(name)


if find_spec("epanet") is None:
    en = _AbsentToolkit()
else:
    from epanet import toolkit as en  # noqa: F401, TID251


def wntr_networks():
    """The folder of the networks that WNTR's wheel carries. WNTR is slow to import, so it is only located."""
    spec = find_spec("wntr") or pytest.skip("needs WNTR, which is not installed")
    return Path(spec.origin).parent / "library" / "networks"
