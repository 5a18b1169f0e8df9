"""MOSA-GR as Cunha, Marques and Creaco (2025) write it. docs/research/control.md lists what they leave open.

One walk makes every move. After each N changes of a setting it changes one link, and every candidate must be
feasible and pass the rule of simulated annealing. When cooling ends, a local search goes round the front.
"""

from collections.abc import Iterator

from wdnopt.heuristics.control.annealing import CLASSIC_SHARE, TRIM_M, Annealing
from wdnopt.heuristics.control.parameters import ControlParameters
from wdnopt.hydraulics.epanet.operation import OUTLETS, ControlSimulator, Point

_COOLING_SHARE = 0.8  # of the schedule, at most; the local search has the rest
_TEMPERATURES, _COOLED_TO = 100, 1e-3  # the steps of the cooling, and the share of the first temperature at its end
_PATIENCE = 10  # the cooling ends early after this many temperatures at which the front has not improved
_ITERATIONS_A_WALK = 3  # of the outer loop, before generation draws another point from the front


class PaperMosa(Annealing):
    def __init__(self, simulator: ControlSimulator, parameters: ControlParameters, starts: list[Point]) -> None:
        self._step = self._improved_at = 0  # the temperature's number now, and at the front's last improvement
        super().__init__(simulator, parameters, starts)
        self._local_search = self._neighbours()

    def anneal(self, began: float, until: float, end: float) -> None:
        while not self.run.done and self.run.progress < until:
            done = (self.run.progress - began) / (end - began)
            before = self.run.evaluations
            if not self.front:
                self._seek_feasible()
            elif done < _COOLING_SHARE and self._step <= self._improved_at + _PATIENCE:
                self._step = int(_TEMPERATURES * done / _COOLING_SHARE)
                if done > CLASSIC_SHARE or self.current.violation:
                    self.current = self._next_start()
                self.walk(self.parameters.temperature * _COOLED_TO ** (self._step / _TEMPERATURES))
            else:
                next(self._local_search)
            self.run.evaluations = max(self.run.evaluations, before + 1)  # even where there is nothing to change
            self._thin()

    def walk(self, temperature: float) -> None:
        for _ in range(_ITERATIONS_A_WALK):
            if self._decisions:
                self.consider(self.one_link_changed(self.current), temperature)
            for _ in range(self._inner_moves):
                if not self._installed(self.current) or self.run.done:
                    break
                self.consider(self.one_setting_changed(self.current), temperature)

    def consider(self, candidate: Point, temperature: float) -> None:
        if candidate.violation == 0:
            self.current = self.accepted(self.current, candidate, temperature)

    def _seek_feasible(self) -> None:
        """The paper starts from a feasible solution. Until there is one, the same moves anneal the violation."""
        point = self.current
        if self._installed(point) and (not self._decisions or self.rng.integers(self._inner_moves + 1)):
            self.current = self.accepted(point, self.one_setting_changed(point), self._infeasible_temperature)
        elif self._decisions:
            self.current = self.accepted(point, self.one_link_changed(point), self._infeasible_temperature)

    def _neighbours(self) -> Iterator[None]:
        """Reannealing: try each link and each valve of each point in turn. Only the front takes what is found."""
        while True:
            for point in [self.front.points[at] for at in self.rng.permutation(len(self.front))]:
                for decision in self._decisions:
                    self._redesigned_at(point, [decision])
                    yield
                for valve in self._installed(point) * self._periods:
                    self._setting_changed(point, valve)
                    yield
                if not (self._decisions or self._installed(point)):
                    yield

    def one_link_changed(self, point: Point) -> Point:
        return self._redesigned_at(point, [int(self.rng.choice(self._decisions))])

    def one_setting_changed(self, point: Point) -> Point:
        return self._setting_changed(point, int(self.rng.choice(self._installed(point))))

    def _setting_changed(self, point: Point, valve: int) -> Point:
        """In a random period: down from the greatest setting, up from the least, and else either way.

        A setting above its outlet's pressure leaves the valve open, and so counts as the greatest.
        """
        period = int(self.rng.integers(self._periods))
        step = self._random_step()
        row = point.settings_m[period].copy()
        outlet = point.readings[period, OUTLETS + valve]
        if row[valve] <= self.simulator.least_setting_m[valve]:
            row[valve] += abs(step)
        elif row[valve] > outlet + TRIM_M:
            row[valve] = outlet - abs(step)
        else:
            row[valve] += step
        return self._with_settings(point, period, row)

    def _noted(self, point: Point) -> Point:
        if point.violation == 0 and self.front.add(point):
            self._improved_at = self._step
        return super()._noted(point)
