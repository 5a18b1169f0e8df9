"""A problem of any kind. `wdnopt/kinds.py` tells them apart."""

from wdnopt.problems.control import ControlProblem
from wdnopt.problems.expansion import ExpansionProblem
from wdnopt.problems.sizing import SizingProblem

Problem = SizingProblem | ExpansionProblem | ControlProblem
