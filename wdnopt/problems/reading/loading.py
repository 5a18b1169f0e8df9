"""The steps that the readers of all kinds of problem share."""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from wdnopt.errors import InputError, listing
from wdnopt.files.display_units import UNITS
from wdnopt.files.network import Network
from wdnopt.files.network_reader import open_network
from wdnopt.files.tables import Reading
from wdnopt.files.text import GUESSED_ENCODINGS, read_text
from wdnopt.problems.reading.spec import StudySpec, validated

Keys = TypeVar("Keys", bound=StudySpec)
Built = TypeVar("Built")


def problem_values(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".inp":
        raise InputError(
            f"{path}: is a network, not a problem. Give a problem file, or --catalogue and --min-pressure."
        )
    text = re.sub(r"\r+\n?", "\n", read_text(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = "Put text in straight quotes, write decimals with a point, and paths with forward slashes."
        line = re.search(r"at line (\d+)", str(error))
        if line and "\\" in text.split("\n")[int(line[1]) - 1]:
            remedy = "Between double quotes a backslash starts an escape. Write paths with forward slashes."
        raise InputError(f"{path}: not valid TOML: {error}. {remedy}") from None


def read_problem(
    keys: type[Keys], build: Callable[[Keys, Network, Reading], Built], values: Mapping[str, Any], path: Path | None
) -> Built:
    """Check the keys, open the network and build the problem. `path` is the problem file, if the values came from one.

    Where an id beyond ASCII is not found, the message also says which files' encodings had to be guessed.
    """
    spec = validated(keys, values, Reading(path).name)
    reading = Reading(path, spec.encoding, UNITS[spec.units])
    network = open_network(spec.network, reading.folder, spec.encoding, getattr(spec, "demand_factor", 1.0))
    try:
        return build(spec, network, reading)
    except InputError as error:
        guessed = dict(reading.guessed)
        if network.file.encoding in GUESSED_ENCODINGS and not reading.encoding:
            guessed[Path(network.name).name] = network.file.encoding
        is_about_id = any(cause in str(error) for cause in ('" is not a', "cannot take the id"))
        if not guessed or not is_about_id or all(text.isascii() for text in str(error).split('"')[1::2]):
            raise
        notes = "".join(f" {name} is not UTF-8, and was read as {encoding}." for name, encoding in guessed.items())
        raise InputError(
            f'{error}{notes} If that is wrong, name the code page at the top of the problem file: encoding = "gbk", '
            '"cp1251" or another.'
        ) from None


def check_diameters(network: Network, sized: Collection[int] = ()) -> None:
    """Only a pipe that is to be sized may come without a diameter."""
    names = [network.link_ids[pipe] for pipe in network.pipes if network.diameter_m[pipe] == 0 and pipe not in sized]
    if names:
        remedy = "Let them be sized, or give them a diameter" if sized else "Give them a diameter"
        raise InputError(
            f"{network.name}: these pipes have diameter 0 and are not sized: {listing(names)}. {remedy} in that file."
        )
