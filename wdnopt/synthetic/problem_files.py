"""Writes problems to start from."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from wdnopt.errors import InputError
from wdnopt.files.text import write_atomically
from wdnopt.synthetic.town import TownParameters, town_inp

# Diameters in mm and euros a metre, from Table 4 of De Corte and Sörensen (2016).
PRICES = {20: 9, 30: 20, 40: 25, 50: 30, 60: 35, 80: 38, 100: 50, 150: 61}
PRICES |= {200: 116, 250: 150, 300: 201, 350: 246, 400: 290, 500: 351, 600: 528, 1000: 628}

_SIZING = """\
network = "network.inp"
catalogue = "pipes.csv"

[limits]
min_pressure_m = 20
max_velocity_m_s = 2
"""


def quoted(text: str) -> str:
    """As a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # they are on different drives
        return file.resolve().as_posix()


def write_new(folder: Path, files: Mapping[str, str]) -> Path:
    """Write all the files or, if any would replace a different one, none. Return the problem file."""
    for name, text in files.items():
        if (folder / name).exists() and not (
            (folder / name).is_file() and (folder / name).read_bytes() == text.encode()
        ):
            raise InputError(f"{folder / name}: exists, and would be overwritten. Choose another --out, or move it.")
    for name, text in files.items():
        write_atomically(folder / name, text.encode())
    return folder / "problem.toml"


def sizing_files(town: TownParameters) -> dict[str, str]:
    catalogue = "diameter_mm,cost_per_m,roughness\n" + "".join(
        f"{size},{price},130\n" for size, price in PRICES.items()
    )
    return {"network.inp": town_inp(town), "pipes.csv": catalogue, "problem.toml": _SIZING}
