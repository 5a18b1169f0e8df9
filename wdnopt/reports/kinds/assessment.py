"""The reports of `assess` and `phases`."""

from collections import Counter
from typing import Any

from wdnopt.reports.kinds.sizing import SizingReport
from wdnopt.reports.report import BLUE, ORANGE, Marks
from wdnopt.results.assessment import PHASES_FILE, AssessmentResult, PhasesResult
from wdnopt.results.rows.tables import Table


class AssessmentReport(SizingReport):
    heading = "Assessment"
    template = "assessment.html"
    has_chart = False
    result: AssessmentResult

    def draw_chart(self, axes: Any) -> None:
        counts = Counter(failure._limit_words() for failure in self.result.failures)
        axes.barh(list(counts), list(counts.values()), color=ORANGE)
        axes.set(xlabel="failures")

    def design_described(self) -> str:
        verdict = "meets the limits" if self.result.status == "passes" else "does not meet the limits"
        return f"The network with the design that was assessed, which {verdict}."


class PhasesReport(AssessmentReport):
    heading = "Phases of work"
    template = "phases.html"
    has_chart = True
    result: PhasesResult

    def draw_chart(self, axes: Any) -> None:
        """The failures that are left, against what has been spent."""
        result = self.result
        spent = [sum(phase.cost for phase in result.phases[:count]) for count in range(len(result.phases) + 1)]
        left = [result.failures_at_start, *(phase.failures for phase in result.phases)]
        axes.step(spent, left, where="post", color=BLUE, marker="o", clip_on=False)
        for number, place in enumerate(zip(spent[1:], left[1:], strict=True), 1):
            axes.annotate(f"phase {number}", place, xytext=(-4, 6), textcoords="offset points", ha="right")
        axes.set_xlabel(f"spent ({result.currency})" if result.currency else "spent", parse_math=False)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(nbins=5, integer=True)
        axes.set(ylabel="failures left", xlim=(0, None), ylim=(0, None))

    def files(self) -> dict[str, bytes]:
        return super().files() | {PHASES_FILE: self._csv(self._phases())}

    def sheets(self) -> dict[str, Table]:
        return {"Phases": self._phases()} | super().sheets()

    def marks(self) -> Marks:
        labels = [f"phase {number}" for number in range(1, len(self.result.phases) + 1)]
        by_pipe = {link.id: labels[link.phase - 1] for link in self.result.links if link.phase}
        return Marks("phase", labels, by_pipe, "no work")

    def context(self, chart: Any) -> dict[str, Any]:
        units = self.result._display
        worse = [[failure._described(units) for failure in phase.worse] for phase in self.result.phases]
        return super().context(chart) | {"worse": worse}

    def _phases(self) -> Table:
        rows = [
            (
                number,
                own.budget,
                own.cost,
                own.failures,
                len(own.worse),
                own.file,
                *(", ".join(map(str, ids)) for ids in (own.sites, own.pipes, own.pumps)),
            )
            for number, own in enumerate(self.result.phases, 1)
        ]
        return Table(["phase", "budget", "cost", "failures", "made_worse", "file", "sites", "pipes", "pumps"], rows)
