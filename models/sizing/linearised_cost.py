"""The least cost near one design, by an LP on one run's sensitivities. It is an estimate, and no bound.

Each pipe may be a mixture of its own option and those about it. So the cost follows a limit smoothly, whereas a true
optimum moves in steps. What a stricter limit adds to this cost is the trend of what it adds to the true one.
"""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, hstack, vstack

from wdnopt.arrays import Bools, Floats, Ints
from wdnopt.hydraulics.sensitivities.model_data import ModelData
from wdnopt.hydraulics.sensitivities.run_sensitivities import Sensitivities

_ROUNDS = 12  # of solving, and then adding the limits that the solution breaks
_NEW_ROWS = 60  # in a round
_LARGER_SIZES = 3  # of a sized pipe. An existing one has all its larger options, since the next may be a poor buy
_NOTICED_M = 0.01  # a limit that is broken by less needs no row
_STIFFNESS = 3.0  # see `Sensitivities.options`. By trial, though the estimates change little from 1 to 10
_OUT_OF_REACH_M = 0.1
_PENALTY = 10.0  # times the cost of the dearest options, for each metre by which a limit is missed
_NEGLIGIBLE_M = 1e-4  # an effect on a limit


class LinearisedCost:
    """`model` has the limits, which may be other than those of `sensitivities`. `cost` is by decision and option.

    A limit has a slot and a column. The columns are the nodes' least heads, and then the links' greatest flows.
    """

    def __init__(self, sensitivities: Sensitivities, model: ModelData, cost: Floats) -> None:
        self._run, self._model = sensitivities, model
        self._low_m, _, self._limit_set = model.bounds(sensitivities.recording, sensitivities.steps)
        self._weight = model.capacities(sensitivities.design)[1]
        push, self._flow_factor, _ = sensitivities.options(np.full(len(self._weight), _STIFFNESS))
        self._push = push[model.leader]
        self._decision, self._option = np.nonzero(self._near(sensitivities.design))  # of each variable
        self._cost = cost[self._decision, self._option]
        self._penalty = _PENALTY * cost.max(axis=1).sum() + 1.0

    def least(self) -> float | None:
        """None where no mixture comes near the limits."""
        share = 1.0 * (self._option == self._run.design[self._decision])
        count = len(self._run.design)
        mixes = csr_array((np.ones(len(share)), (self._decision, np.arange(len(share)))))
        has_row = np.zeros((len(self._run.steps), self._low_m.shape[1] + len(self._weight)), dtype=bool)
        rows, room, missed_m = csr_array((0, len(share))), np.zeros(0), np.zeros(0)
        for turn in range(_ROUNDS):
            violation = np.where(has_row, -np.inf, self._violations(share) + (1.0 if turn == 0 else 0.0))
            worst = np.argsort(-violation.max(axis=0))[:_NEW_ROWS]
            columns = worst[violation.max(axis=0)[worst] > _NOTICED_M]
            if turn and not len(columns):
                break
            slots = violation.argmax(axis=0)[columns]
            has_row[slots, columns] = True
            for slot in np.unique(slots).tolist():
                effect, own_room = self._rows(slot, columns[slots == slot])
                rows, room = vstack([rows, csr_array(effect)]), np.append(room, own_room)
            found = linprog(
                np.append(self._cost, np.full(len(room), self._penalty)) / self._penalty * 1e4,
                A_ub=hstack([rows, -eye_array(len(room))]) if len(room) else None,
                b_ub=room if len(room) else None,
                A_eq=hstack([mixes, csr_array((count, len(room)))]),
                b_eq=np.ones(count),
                options={"presolve": False},  # the rows are dense, and it finds nothing
            )
            if not found.success:
                return None
            share, missed_m = np.split(found.x, [len(share)])
        return None if missed_m.max(initial=0.0) > _OUT_OF_REACH_M else float(self._cost @ share)

    def _near(self, design: Ints) -> Bools:
        """By decision and option: its own, its next cheaper one, and some that are larger."""
        problem = self._model.problem
        options = np.arange(self._push.shape[1])
        is_near = (options >= design[:, None]) & (options < problem.option_count[:, None])
        is_sized = problem.options.is_sized[problem.first_rows]
        is_near[is_sized] &= options <= design[is_sized, None] + _LARGER_SIZES
        for decision, option in problem.next_cheaper(design).items():
            is_near[decision, option] = True
        return is_near

    def _violations(self, share: Floats) -> Floats:
        """By slot and column, in metres or what weighs as much."""
        run, model = self._run, self._model
        mixture = np.zeros((len(run.design) + 1, self._push.shape[1]))
        mixture[self._decision, self._option] = share
        mixture[-1, 0] = 1.0  # for the links that are not sized
        head, flow = run.predict((mixture[:-1] * self._push).sum(axis=1) @ model.members)
        most = (model.system.max_flow_m3_s.clip(0, 1e6) * mixture[model.system.decision]).sum(axis=2)
        too_fast = (np.abs(run.flow_m3_s + flow) - most[self._limit_set]) * self._weight
        return np.hstack([self._low_m - run.head_m - head, too_fast])

    def _rows(self, slot: int, columns: Ints) -> tuple[Floats, Floats]:
        """By limit, each variable's effect on it, and how much of such effects it has room for."""
        run, model = self._run, self._model
        nodes = self._low_m.shape[1]
        by_head = np.zeros((nodes, len(columns)))  # each row is first stated as a sum of heads
        own_effect, room = np.zeros((len(columns), len(self._cost))), np.zeros(len(columns))
        is_own = np.zeros(own_effect.shape, dtype=bool)
        for row, column in enumerate(columns.tolist()):
            if column < nodes:
                by_head[column, row] = -1.0
                room[row] = run.head_m[slot, column] - self._low_m[slot, column]
                continue
            link = column - nodes  # its flow follows the heads at its ends, and its own option sets its limit too
            weight = self._weight[link] * np.sign(run.drive[slot, link])
            by_head[model.pattern.start[link], row] = weight * run.from_start[slot, link]
            by_head[model.pattern.end[link], row] = -weight * run.from_end[slot, link]
            carried = np.abs(run.drive[slot, link]) * self._flow_factor[link]
            excess = (carried - model.system.max_flow_m3_s[self._limit_set[slot], link]) * self._weight[link]
            is_own[row] = self._decision == model.system.decision[link]
            own_effect[row] = excess.clip(-1e3, 1e3)[self._option]
            room[row] = 0.0 if is_own[row].any() else -excess[0]
        by_push = (model.members @ run.gradients(slot, by_head)).T
        effect = np.where(is_own, own_effect, by_push[:, self._decision] * self._push[self._decision, self._option])
        return np.where(np.abs(effect) > _NEGLIGIBLE_M, effect, 0.0), room
