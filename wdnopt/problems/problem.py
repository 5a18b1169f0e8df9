"""What problems of all kinds have. `wdnopt/kinds.py` tells them apart."""

from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

from wdnopt.arrays import freeze
from wdnopt.files.network import Network
from wdnopt.problems.study import Study


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    _: KW_ONLY
    input_files: tuple[Path, ...] = ()
    tables_read: tuple[str, ...] = ()  # for each table, which column was read as what, and which were skipped
    warnings: tuple[str, ...] = ()  # what is doubtful in the problem as stated
    study: Study = field(default_factory=Study)

    def __post_init__(self) -> None:
        freeze(self)
