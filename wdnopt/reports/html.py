"""report.html: one self-contained page that works offline. Its templates, scripts and style are in page/."""

import base64
import hashlib
from datetime import datetime
from operator import attrgetter
from typing import Any

import jinja2

from wdnopt.errors import counted
from wdnopt.hydraulics.limits import MAX_PRESSURE, MAX_VELOCITY, MIN_PRESSURE
from wdnopt.reports import page_tables
from wdnopt.reports.map_data import map_data
from wdnopt.reports.operation_plots import pump_charts, tank_charts
from wdnopt.reports.plots import chart, overview, png, svg
from wdnopt.reports.report import Report
from wdnopt.results.result import Result
from wdnopt.results.rows.numbers import is_useful, money, percent
from wdnopt.results.rows.operation import duties
from wdnopt.results.rows.works import changes, totals
from wdnopt.verification.warnings.extremes import USUAL_VELOCITY_M_S

_TIGHTEST = 8
_MONTHS = "January February March April May June July August September October November December"


def page(report: Report) -> str:
    result = report.result
    figure = chart(report.draw_chart) if result.verification and report.has_chart else None
    drawn = result._drawn_file()
    context = {
        "date": _date(result.date),
        "cost_heading": page_tables.cost_heading(result),
        "checksums": {
            name: hashlib.sha256(file.data).hexdigest() for name, file in result._files.items() if file is drawn
        },
        "chart": svg(figure) if figure else None,
        "map": map_data(report),
        "totals": totals(result.links) or changes(result.links),
        "sites": result._sites(),
        "materials": page_tables.bill(result, report.materials()),
        "price_lists": page_tables.price_lists(result),
        "schedule": page_tables.schedule(result),
    }
    return render(report.template, report, context | _verdict(result) | _evidence(result) | report.context(figure))


def card(report: Report) -> str:
    """The summary and the overview, for a notebook."""
    result = report.result
    pairs = result._headline()
    pairs += [("Verification", line) for line in str(result.verification or "").splitlines()[:1]]
    pairs += [("Note", note) for note in result.notes]
    picture = base64.b64encode(png(overview(result, report.draw_chart), dpi=80)).decode()
    return render("card.html", report, {"lines": pairs, "picture": picture})


def render(template: str, report: Report, context: dict[str, Any]) -> str:
    result = report.result
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wdnopt.reports", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {
        "money": money,
        "priced": result._money,
        "rounded": result._round_money,
        "percent": percent,
        "chance": lambda probability: f"{100 * probability:.3g}%",
        "is_useful": is_useful,
        "counted": counted,
        "described": lambda margin: margin._described(result._display),
        "sentence": lambda text: text[0].upper() + text[1:].removesuffix(".") + ".",
    }
    shared = {"u": result._display, "span": page_tables.span, "cell": page_tables.cell, "reason": page_tables.reason}
    return environment.get_template(template).render(shared | context, result=result, report=report)


def _date(stored: str | None) -> str | None:
    """In English, as the page is, whatever the machine's language."""
    try:
        date = datetime.fromisoformat(stored or "")
    except ValueError:
        return stored
    return f"{date.day} {_MONTHS.split()[date.month - 1]} {date.year}"


def _verdict(result: Result) -> dict[str, Any]:
    """What the verdict must not pass over: limits that are not set, and a high velocity under none.

    A result with a date has a warning of such a velocity. One from an earlier release has neither.
    """
    limited = {margin.limit for margin in result.verification.margins} if result.verification else set()
    fastest_m_s = max(link.max_velocity_m_s or 0.0 for link in result.links)
    return {
        "not_limited": [kind.words for kind in (MIN_PRESSURE, MAX_PRESSURE, MAX_VELOCITY) if kind.key not in limited],
        "is_too_fast": result.date is None and MAX_VELOCITY.key not in limited and fastest_m_s > USUAL_VELOCITY_M_S,
        "extremes": result._extremes(),
        "certification": result._certification(),
        "has_cases": any(node.usual_pressure_m is not None for node in result.nodes),
    }


def _evidence(result: Result) -> dict[str, Any]:
    limited = [node for node in result.nodes if node.margin_m is not None]
    flowing = [link for link in result.links if link.max_velocity_m_s]
    rated = [link for link in result.links if link.rating_m is not None and link.max_pressure_m is not None]
    rated.sort(key=lambda link: (link.rating_m or 0.0) - (link.max_pressure_m or 0.0))
    operation = result.operation, result.operation_before, result._display
    return {
        "tightest_nodes": sorted(limited, key=attrgetter("margin_m"))[:_TIGHTEST],
        "fastest_pipes": sorted(flowing, key=attrgetter("max_velocity_m_s"), reverse=True)[:_TIGHTEST],
        "rated_pipes": rated[:_TIGHTEST],
        "duties": duties(result.operation),
        "duties_before": duties(result.operation_before),
        "tank_charts": tank_charts(*operation),
        "pump_charts": pump_charts(*operation),
    }
