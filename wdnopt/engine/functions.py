"""EPANET's toolkit functions, under its names less the prefix `EN_`. Indices count from 1.

Each returns what the C function writes through its pointers, and raises EpanetError for an error. EPANET's warnings,
such as negative pressures, are dropped: the callers judge each state themselves.

No argument types are declared to ctypes, since checking them would double the cost of a call. So each function
wraps its own floats and longs, and takes Python's integers, not numpy's. For the same reason,
`getnodevalue` and `getlinkvalue`, which are called most, do without the helper `_output`.
"""

from ctypes import Array, byref, c_double, c_int, c_long, c_void_p, create_string_buffer
from typing import Any

from wdnopt.engine import codes, paths
from wdnopt.engine.codes import *  # noqa: F403
from wdnopt.engine.loading import library

Handle = c_void_p  # of a project

_LAST_WARNING = 10


class EpanetError(Exception):
    """An error that EPANET returned, in its own words."""


def _check(code: int) -> None:
    if code > _LAST_WARNING:
        message = create_string_buffer(codes.MAXMSG + 1)
        library().EN_geterror(code, message, codes.MAXMSG)
        raise EpanetError(message.value.decode("ascii", "replace") or f"Error {code}")


def _output(c_type: Any, function: Any, *inputs: Any) -> Any:
    """Call a C function whose last argument points to its result."""
    output = c_type()
    _check(function(*inputs, byref(output)))
    return output.value


def _outputs(c_types: tuple[Any, ...], function: Any, *inputs: Any) -> tuple[Any, ...]:
    """Call a C function whose last arguments point to its results."""
    outputs = [c_type() for c_type in c_types]
    _check(function(*inputs, *map(byref, outputs)))
    return tuple([output.value for output in outputs])


def _id(function: Any, handle: Handle, index: int) -> bytes:
    """An id is in the encoding of its file, which only the caller knows."""
    name = create_string_buffer(codes.MAXID + 1)
    _check(function(handle, index, name))
    return name.value


def createproject() -> Handle:
    handle = Handle()
    _check(library().EN_createproject(byref(handle)))
    return handle


def deleteproject(handle: Handle) -> None:
    _check(library().EN_deleteproject(handle))


def open(handle: Handle, network: str, report: str, output: str) -> None:
    _check(library().EN_open(handle, paths.encode(network), paths.encode(report), paths.encode(output)))


def close(handle: Handle) -> None:
    _check(library().EN_close(handle))


def saveinpfile(handle: Handle, path: str) -> None:
    _check(library().EN_saveinpfile(handle, paths.encode(path)))


def copyreport(handle: Handle, path: str) -> None:
    _check(library().EN_copyreport(handle, paths.encode(path)))


def setreport(handle: Handle, command: str) -> None:
    _check(library().EN_setreport(handle, command.encode()))


def openH(handle: Handle) -> None:
    _check(library().EN_openH(handle))


def initH(handle: Handle, start: int) -> None:
    _check(library().EN_initH(handle, start))


def runH(handle: Handle) -> int:
    return _output(c_long, library().EN_runH, handle)


def nextH(handle: Handle) -> int:
    return _output(c_long, library().EN_nextH, handle)


def closeH(handle: Handle) -> None:
    _check(library().EN_closeH(handle))


def setqualtype(handle: Handle, kind: int) -> None:
    """For a kind that needs no chemical and no node."""
    _check(library().EN_setqualtype(handle, kind, b"", b"", b""))


def openQ(handle: Handle) -> None:
    _check(library().EN_openQ(handle))


def initQ(handle: Handle, saves: int) -> None:
    _check(library().EN_initQ(handle, saves))


def runQ(handle: Handle) -> int:
    return _output(c_long, library().EN_runQ, handle)


def nextQ(handle: Handle) -> int:
    return _output(c_long, library().EN_nextQ, handle)


def closeQ(handle: Handle) -> None:
    _check(library().EN_closeQ(handle))


def getstatistic(handle: Handle, statistic: int) -> float:
    return _output(c_double, library().EN_getstatistic, handle, statistic)


def getcount(handle: Handle, what: int) -> int:
    return _output(c_int, library().EN_getcount, handle, what)


def getflowunits(handle: Handle) -> int:
    return _output(c_int, library().EN_getflowunits, handle)


def getdemandmodel(handle: Handle) -> tuple[int, float, float, float]:
    """Return the model, the minimum and the required pressure, and the exponent."""
    return _outputs((c_int, c_double, c_double, c_double), library().EN_getdemandmodel, handle)


def getoption(handle: Handle, option: int) -> float:
    return _output(c_double, library().EN_getoption, handle, option)


def setoption(handle: Handle, option: int, value: float) -> None:
    _check(library().EN_setoption(handle, option, c_double(value)))


def gettimeparam(handle: Handle, time: int) -> int:
    return _output(c_long, library().EN_gettimeparam, handle, time)


def settimeparam(handle: Handle, time: int, seconds: int) -> None:
    _check(library().EN_settimeparam(handle, time, c_long(seconds)))


def getnodeid(handle: Handle, node: int) -> bytes:
    return _id(library().EN_getnodeid, handle, node)


def getnodetype(handle: Handle, node: int) -> int:
    return _output(c_int, library().EN_getnodetype, handle, node)


def getnodevalue(handle: Handle, node: int, quantity: int) -> float:
    result = c_double()
    _check(library().EN_getnodevalue(handle, node, quantity, byref(result)))
    return result.value


def getnodevalues(handle: Handle, quantity: int, values: Array[c_double]) -> None:
    _check(library().EN_getnodevalues(handle, quantity, values))


def setnodevalue(handle: Handle, node: int, quantity: int, value: float) -> None:
    _check(library().EN_setnodevalue(handle, node, quantity, c_double(value)))


def getcoord(handle: Handle, node: int) -> tuple[float, float]:
    return _outputs((c_double, c_double), library().EN_getcoord, handle, node)


def adddemand(handle: Handle, node: int, base: float, pattern: str, name: str) -> None:
    _check(library().EN_adddemand(handle, node, c_double(base), pattern.encode(), name.encode()))


def getnumdemands(handle: Handle, node: int) -> int:
    return _output(c_int, library().EN_getnumdemands, handle, node)


def getbasedemand(handle: Handle, node: int, category: int) -> float:
    return _output(c_double, library().EN_getbasedemand, handle, node, category)


def setbasedemand(handle: Handle, node: int, category: int, base: float) -> None:
    _check(library().EN_setbasedemand(handle, node, category, c_double(base)))


def getdemandpattern(handle: Handle, node: int, category: int) -> int:
    return _output(c_int, library().EN_getdemandpattern, handle, node, category)


def getlinkid(handle: Handle, link: int) -> bytes:
    return _id(library().EN_getlinkid, handle, link)


def getlinktype(handle: Handle, link: int) -> int:
    return _output(c_int, library().EN_getlinktype, handle, link)


def getlinknodes(handle: Handle, link: int) -> tuple[int, int]:
    return _outputs((c_int, c_int), library().EN_getlinknodes, handle, link)


def getlinkvalue(handle: Handle, link: int, quantity: int) -> float:
    result = c_double()
    _check(library().EN_getlinkvalue(handle, link, quantity, byref(result)))
    return result.value


def getlinkvalues(handle: Handle, quantity: int, values: Array[c_double]) -> None:
    _check(library().EN_getlinkvalues(handle, quantity, values))


def setlinkvalue(handle: Handle, link: int, quantity: int, value: float) -> None:
    _check(library().EN_setlinkvalue(handle, link, quantity, c_double(value)))


def getpumptype(handle: Handle, link: int) -> int:
    return _output(c_int, library().EN_getpumptype, handle, link)


def addpattern(handle: Handle, name: str) -> None:
    _check(library().EN_addpattern(handle, name.encode()))


def getpatternlen(handle: Handle, pattern: int) -> int:
    return _output(c_int, library().EN_getpatternlen, handle, pattern)


def getpatternvalue(handle: Handle, pattern: int, step: int) -> float:
    return _output(c_double, library().EN_getpatternvalue, handle, pattern, step)


def getcurvelen(handle: Handle, curve: int) -> int:
    return _output(c_int, library().EN_getcurvelen, handle, curve)


def getcurvevalue(handle: Handle, curve: int, point: int) -> tuple[float, float]:
    return _outputs((c_double, c_double), library().EN_getcurvevalue, handle, curve, point)


def getcontrol(handle: Handle, control: int) -> tuple[int, int, float, int, float]:
    """Return the kind, the link, its setting, the node and its level."""
    return _outputs((c_int, c_int, c_double, c_int, c_double), library().EN_getcontrol, handle, control)


def setcontrol(handle: Handle, control: int, kind: int, link: int, setting: float, node: int, level: float) -> None:
    """Link 0 leaves the control without a link to act on."""
    _check(library().EN_setcontrol(handle, control, kind, link, c_double(setting), node, c_double(level)))


def getcontrolenabled(handle: Handle, control: int) -> bool:
    return bool(_output(c_int, library().EN_getcontrolenabled, handle, control))


def setcontrolenabled(handle: Handle, control: int, is_enabled: bool) -> None:
    _check(library().EN_setcontrolenabled(handle, control, int(is_enabled)))


def getrule(handle: Handle, rule: int) -> tuple[int, int, int, float]:
    """Return the numbers of premises, of THEN actions and of ELSE actions, and the priority."""
    return _outputs((c_int, c_int, c_int, c_double), library().EN_getrule, handle, rule)


def getthenaction(handle: Handle, rule: int, action: int) -> tuple[int, int, float]:
    """Return the link, its status and its setting."""
    return _outputs((c_int, c_int, c_double), library().EN_getthenaction, handle, rule, action)


def getelseaction(handle: Handle, rule: int, action: int) -> tuple[int, int, float]:
    """Return the link, its status and its setting."""
    return _outputs((c_int, c_int, c_double), library().EN_getelseaction, handle, rule, action)
