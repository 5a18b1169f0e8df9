"""WNTR models in and out. WNTR is slow to import, so it is imported only here, and late."""

import re
import sys
import warnings
from pathlib import Path
from typing import Any

from wdnopt.engine import en
from wdnopt.engine.paths import scratch_folder
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.toolkit import Project

# What EPANET 2.3 writes and WNTR's reader refuses.
_NEWER_SECTIONS = ("[LEAKAGE]",)
_NEWER_OPTIONS = ("BACKFLOW ALLOWED", "EMITTER BACKFLOW")


def from_wntr(model: Any, place: str = "network", paths: str = "an .inp file") -> InpFile:
    """Should it be no model, the message names its `place` and what `paths` would do instead."""
    wntr = sys.modules.get("wntr")  # whoever has a model has imported it
    if wntr is None or not isinstance(model, wntr.network.WaterNetworkModel):
        raise InputError(f"{place}: got a {type(model).__name__}. Give the path of {paths} or a WNTR model.")
    with scratch_folder() as folder:
        path = Path(folder, "network.inp")
        try:
            wntr.network.write_inpfile(model, str(path), units=model.options.hydraulic.inpfile_units)
        except Exception as error:  # WNTR's writer fails in many ways
            raise InputError(f"{place}: WNTR cannot write this model for EPANET ({error}). Correct it.") from None
        file = InpFile.read(path)
    # WNTR opens a file with comments on where and when it was written, which would change the model's checksum.
    return InpFile("the WNTR model", re.sub(r"\A(;.*\n)+", "", file.text), file.encoding)


def to_wntr(file: InpFile) -> Any:
    """Read the file with WNTR. Where WNTR refuses it, EPANET's own rewrite of it is read instead."""
    try:
        import wntr
    except ImportError as error:
        raise InputError(
            f"WNTR cannot be imported ({error}). It comes with wdnopt up to Python 3.13. On a later Python, "
            "`pip install wntr` may need a C++ compiler. The result's design.inp holds the same design."
        ) from None
    with scratch_folder() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "design.inp")
        path.write_bytes(file.text.encode())
        try:
            return wntr.network.WaterNetworkModel(str(path))
        except Exception:  # WNTR's reader fails in many ways
            path.write_bytes(_as_epanet_2_2(file, path).encode())
        try:
            return wntr.network.WaterNetworkModel(str(path))
        except Exception as error:
            raise InputError(f"{file.name}: WNTR cannot read it ({error}). Use design.inp in EPANET.") from None


def _as_epanet_2_2(file: InpFile, scratch: Path) -> str:
    with Project(InpFile(file.name, file.text)) as project:
        en.saveinpfile(project.handle, str(scratch))
    kept = []
    section = ""
    for line in scratch.read_text("utf-8", "replace").splitlines():
        words = line.partition(";")[0].upper().split()
        if words and words[0].startswith("["):
            section = words[0]
        if section in _NEWER_SECTIONS and len(words) > 1:
            raise InputError(f"{file.name}: WNTR has no {section} section. Use design.inp in EPANET 2.3.")
        if section == "[CURVES]" and len(words) == 4:
            line = " ".join(line.split()[:3])  # without the curve's type
        if section not in _NEWER_SECTIONS and not " ".join(words).startswith(_NEWER_OPTIONS):
            kept.append(line)
    return "\n".join(kept)
