"""`gridshift paper`. It imports what it needs when it runs, so that `--help` is quick."""

from typing import Annotated

import typer

from gridshift import flags, terminal
from gridshift.exits import CHECK_FAILED, reported


def command(
    seeds: Annotated[str, flags.option("N", "Average over the seeds 0 to N - 1.")] = "3",
    periods: Annotated[str, flags.option("N", "The hours in each run.")] = "1000",
    actors: flags.Actors = "0",
    check: flags.Check = "50",
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    json: flags.Json = False,
) -> None:
    """Repeat section 6 of the paper: figures 3 to 5 and their tables."""
    with reported() as stop:
        from gridshift import paper_output, paper_runs

        study = paper_runs.prepare(
            seeds, periods=periods, actors=actors, check=check, out=out, overwrite=overwrite
        )
        terminal.show_notes(study.notes)
        with terminal.progress(study.total_periods) as advance:
            runs = paper_runs.execute(study, watchers=[advance, stop.poll])
        summary = paper_output.summarise(study, runs)
        paper_output.show(summary, paper_output.write(study, runs, summary), json)
    if summary["check"]["failed"]:
        raise typer.Exit(CHECK_FAILED)
