"""What every solving command does around its driver: read the problem and the start, run, and keep the result."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from wdnopt.drivers.driver import Driver
from wdnopt.drivers.outcome import with_bends
from wdnopt.drivers.settings import Settings
from wdnopt.engine.paths import spare_scratch
from wdnopt.kinds import KINDS, opened, problem_of, read_result
from wdnopt.publishing import write_folder
from wdnopt.results.result import DesignSource, Result
from wdnopt.results.storage.folder import claimed
from wdnopt.results.storage.saving import Saver, start_in


def solved(
    command: str,
    problem: Any,
    start: DesignSource | None,
    out: str | Path | None,
    options: dict[str, Any],
    new_driver: Callable[[Any, Settings, Any], Driver] | None = None,
    outcome: Callable[[Any], Result] | None = None,
) -> Any:
    """The result of the kind with this command. A variant of the command has a driver and an outcome of its own."""
    kind = next(kind for kind in KINDS if kind.command == command)
    settings = Settings(**{name: value for name, value in options.items() if value is not None})  # it starts the clock
    problem = problem_of(problem, kind.problem)
    held = None if start is None else opened(start, (kind.result, *kind.other_starts), problem)
    driver = (new_driver or kind.driver.going_on_from)(problem, settings, held)
    result_of = outcome or kind.outcome

    if out is None:
        with spare_scratch():
            driver.run()
            return with_bends(result_of(driver), driver)
    with (
        claimed(Path(out), kind.result.FILES, problem.input_files) as folder,
        driver.catching_signals(),
        spare_scratch(folder),
    ):
        saver = Saver(folder, write_folder, start_in(folder, start, read_result), driver.keeps_better_start)
        driver.run(checkpoint=lambda: saver.checkpoint(lambda: result_of(driver)))
        final = saver.finish(with_bends(result_of(driver), driver))
    if settings._on_written:
        settings._on_written(saver.written)
    return final
