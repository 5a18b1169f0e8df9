"""An open EPANET project, with errors that give EPANET's own reason."""

import ctypes
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Self

import numpy as np

from wdnopt.arrays import Floats, Ints
from wdnopt.engine import EpanetError, en
from wdnopt.engine.paths import scratch_folder
from wdnopt.errors import InputError
from wdnopt.files.inp import InpFile
from wdnopt.files.refusals import reasons_in
from wdnopt.files.units import Units

ACCURACY = 1e-6
TRIALS = 500
MAX_RELATIVE_ERROR = 1e-3
KW_PER_HP = 0.7457
_REPORT_BYTES = 20_000  # are written first, since EPANET does not tell when its report meets a full disk

# One kW lifts 10 L/s by 10.2 m.
_PROBE = """[JUNCTIONS]
J 0 10
[RESERVOIRS]
R 0
[PUMPS]
P R J POWER 1
[OPTIONS]
Units LPS
"""


class UnsolvableError(InputError):
    """EPANET read the network but cannot solve it as it stands."""


@cache
def _overstates_kilowatts() -> bool:
    """EPANET 2.3.5 turns a pump's kW into horsepower twice, which makes it 34% too strong. Others do not."""
    with Project(InpFile("the probe of pump power", _PROBE), correct_power=False) as project:
        next(project.periods())
        return bool(project.node_values(en.HEAD)[0] > 12)


class Project:
    """The bytes of an .inp file, open in EPANET. Values are in the file's own units.

    It is solved at tight accuracy and never halts early, unless `own_options` asks for the file's own accuracy,
    trials and halting. Then EPANET's warnings are kept too, for `messages`.

    The toolkit's `setflowunits` is never called: it changes the power of constant-power pumps.
    """

    def __init__(self, file: InpFile, own_options: bool = False, correct_power: bool = True) -> None:
        self.name = file.name
        self._messages = "MESSAGES YES" if own_options else "MESSAGES NO"
        self._data = file.data
        self._encoding = file.encoding.removesuffix("-sig")
        self._solver_open = False
        self._folder = scratch_folder({"network.inp": self._data, "network.rpt": bytes(_REPORT_BYTES)})
        self.handle = en.createproject()
        source = Path(self._folder.name, "network.inp")
        try:
            en.open(self.handle, str(source), str(source.with_suffix(".rpt")), "")
        except EpanetError as error:
            raise self._refusal(error) from None
        en.setreport(self.handle, "STATUS NO")
        en.setreport(self.handle, self._messages)
        en.setoption(self.handle, en.DEMANDMULT, en.getoption(self.handle, en.DEMANDMULT) * file.demand_factor)
        if not own_options:
            en.setoption(self.handle, en.ACCURACY, ACCURACY)
            en.setoption(self.handle, en.TRIALS, TRIALS)
            # Under EPANET's default, UNBALANCED STOP, a period that misses this accuracy would end the run.
            en.setoption(self.handle, en.UNBALANCED, max(en.getoption(self.handle, en.UNBALANCED), 0))
        self.units = Units.of(en.getflowunits(self.handle), int(en.getoption(self.handle, en.HEADLOSSFORM)))
        self.node_count: int = en.getcount(self.handle, en.NODECOUNT)
        self.link_count: int = en.getcount(self.handle, en.LINKCOUNT)
        size = max(self.node_count, self.link_count, 1)
        self._buffer = (ctypes.c_double * size)()
        self._view = np.ctypeslib.as_array(self._buffer)
        self.corrected_pumps = self._correct_power() if correct_power and self.units.metric else ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._close_handle()
        self._folder.cleanup()

    @cached_property
    def node_ids(self) -> tuple[str, ...]:
        return tuple(self._text(en.getnodeid(self.handle, node + 1)) for node in range(self.node_count))

    @cached_property
    def link_ids(self) -> tuple[str, ...]:
        return tuple(self._text(en.getlinkid(self.handle, link + 1)) for link in range(self.link_count))

    @cached_property
    def link_types(self) -> Ints:
        return np.array([en.getlinktype(self.handle, link + 1) for link in range(self.link_count)])

    def pattern(self, number: int) -> Floats:
        steps = range(1, en.getpatternlen(self.handle, number) + 1)
        return np.array([en.getpatternvalue(self.handle, number, step) for step in steps])

    def node_values(self, quantity: int) -> Floats:
        en.getnodevalues(self.handle, quantity, self._buffer)
        return self._view[: self.node_count].copy()

    def link_values(self, quantity: int) -> Floats:
        en.getlinkvalues(self.handle, quantity, self._buffer)
        return self._view[: self.link_count].copy()

    def set_leak(self, pipe: int, leak: tuple[float, float]) -> None:
        """EPANET shares out the leaks when its solver opens, so this ends any run. Pipes are counted from 0."""
        if self._solver_open:
            en.closeH(self.handle)
            self._solver_open = False
        for quantity, value in zip((en.LEAK_AREA, en.LEAK_EXPAN), leak, strict=True):
            en.setlinkvalue(self.handle, pipe + 1, quantity, value)

    def open_solver(self) -> None:
        if self._solver_open:
            return
        en.setreport(self.handle, "MESSAGES YES")
        try:
            en.openH(self.handle)
        except EpanetError as error:
            raise self._refusal(error) from None
        en.setreport(self.handle, self._messages)
        self._solver_open = True

    def solve(self) -> int:
        """Solve the present period and return its time in seconds."""
        try:
            return en.runH(self.handle)
        except EpanetError as error:
            raise UnsolvableError(f"{self.name}: EPANET cannot solve it ({error}). Mend it in EPANET.") from None

    def messages(self) -> list[str]:
        """The lines that EPANET has written to its report so far."""
        copy = Path(self._folder.name, "messages.rpt")
        en.copyreport(self.handle, str(copy))
        return self._text(copy.read_bytes()).splitlines()

    def converged(self) -> bool:
        return bool(en.getstatistic(self.handle, en.RELATIVEERROR) <= MAX_RELATIVE_ERROR)

    def periods(self, afresh: bool = False, before_solving: Callable[[int], None] | None = None) -> Iterator[int]:
        """Solve one period after another, yielding each one's time. Nothing is saved, so no scratch file is made."""
        self.open_solver()
        en.initH(self.handle, en.INITFLOW if afresh else en.NOSAVE)
        time = 0
        while True:
            if before_solving:
                before_solving(time)
            yield self.solve()
            if (step := en.nextH(self.handle)) <= 0:
                return
            time += step

    def _text(self, data: bytes) -> str:
        return data.decode(self._encoding, "replace")

    def _correct_power(self) -> tuple[str, ...]:
        """Give each constant-power pump the kW that its file states. Return the ids of those that needed it."""
        handle = self.handle
        links = (np.flatnonzero(self.link_types == en.PUMP) + 1).tolist()
        pumps = [link for link in links if en.getpumptype(handle, link) == en.CONST_HP]
        if not pumps or not _overstates_kilowatts():
            return ()
        for link in pumps:
            en.setlinkvalue(handle, link, en.PUMP_POWER, en.getlinkvalue(handle, link, en.PUMP_POWER) * KW_PER_HP)
        return tuple(self.link_ids[link - 1] for link in pumps)

    def _close_handle(self) -> None:
        if self.handle:
            if self._solver_open:
                en.closeH(self.handle)
            en.close(self.handle)
            en.deleteproject(self.handle)
            self.handle.value = None

    def _refusal(self, error: EpanetError) -> InputError:
        """Close the project and explain the failure from the report file, the only place that has the reason."""
        self._close_handle()
        report = Path(self._folder.name, "network.rpt")
        text = self._text(report.read_bytes()) if report.exists() else ""
        self._folder.cleanup()
        detail = "; ".join(reasons_in(text, self._text(self._data))) or str(error)
        return InputError(f"{self.name}: EPANET refuses it. {detail}. Correct the file and run again.")
