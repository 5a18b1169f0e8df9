"""The pipes that a key of a problem file names."""

from pathlib import Path

from wdnopt.files.network import Network
from wdnopt.files.tables import Reading
from wdnopt.problems.spec import PipeList


def listed_pipes(source: PipeList, network: Network, folder: Path, place: str, reading: Reading) -> list[int]:
    """Each pipe once, in the network's order."""
    return sorted({network.pipe(name, place) for name in source})
