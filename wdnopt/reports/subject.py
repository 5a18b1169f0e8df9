"""What reports need of a result. Results call on reports to draw them, so reports do not import results."""

from collections.abc import Sequence
from typing import ClassVar, Protocol

from wdnopt.files.display_units import DisplayUnits, UnitsName
from wdnopt.files.inp import InpFile
from wdnopt.results.rows.network_tables import LinkRow, NodeRow
from wdnopt.results.rows.tables import Table
from wdnopt.verification.inspection import Verification


class Subject(Protocol):
    """The part that all kinds share. The page and the charts also read each kind's own fields, as in result.json."""

    WHICH_DESIGN: ClassVar[str]

    @property
    def status(self) -> str: ...

    @property
    def network(self) -> str: ...

    @property
    def verification(self) -> Verification | None: ...

    @property
    def nodes(self) -> Sequence[NodeRow]: ...

    @property
    def links(self) -> Sequence[LinkRow]: ...

    @property
    def vertices(self) -> dict[str, list[list[float]]]: ...

    @property
    def units(self) -> UnitsName: ...

    @property
    def currency(self) -> str | None: ...

    @property
    def _display(self) -> DisplayUnits: ...

    def _title(self) -> str: ...

    def _shown(self, table: Table) -> Table: ...

    def _drawn_file(self) -> InpFile | None: ...
