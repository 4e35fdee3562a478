"""`rain sweep`: Monte Carlo comparisons."""

import json
import sys
from contextlib import closing, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rain_core.cli import options
from rain_core.cli.stopping import stop_on_signal
from rain_core.errors import InputError

if TYPE_CHECKING:
    from rain_core.experiments.findings import Findings
    from rain_core.experiments.runs import Outcome, Run
    from rain_core.experiments.store import Store

_FAILURES_SHOWN = 5


def sweep(
    name: Annotated[
        str,
        typer.Argument(
            metavar="EXPERIMENT",
            help="A YAML file, or one of the paper's studies: tracking, mapping, surveillance, "
            "each also with -quick appended.",
        ),
    ],
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="How many seeds, instead of the file's count.")
    ] = None,
    assignments: options.Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: results/ and the experiment's name."),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Worker processes. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite", help="Replace another sweep's report. Matching runs are reused."
        ),
    ] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Delete this experiment's finished runs first.")
    ] = False,
    report_only: Annotated[
        bool, typer.Option("--report-only", help="Run nothing; report on what is finished.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Compare planners or settings over many seeds.

    The same command again resumes a sweep that was interrupted.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs: {jobs} is not a number of processes; use 1 or more")
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs is for this computer's cores; leave it out with --scheduler")
    if fresh and report_only:
        raise InputError("--fresh would leave --report-only nothing to report; give only one")
    from rain_core.experiments.experiment import read_experiment
    from rain_core.experiments.findings import Findings
    from rain_core.experiments.page import write_report
    from rain_core.experiments.store import Store

    with redirect_stdout(sys.stderr):
        experiment = read_experiment(name, seeds, options.overrides_from(assignments))
    store = Store(out or Path("results") / experiment.name, experiment)
    outcomes: dict[Run, Outcome] = {} if fresh else {**store.finished()}
    if report_only and not outcomes:
        raise InputError(f"{store.folder}: holds no finished run of {name}; check --out")
    store.claim(overwrite)
    if fresh:
        store.forget()
    interrupted = 0 if report_only else _run_the_rest(store, outcomes, jobs, scheduler)
    findings = Findings(experiment, outcomes)
    _announce(findings, write_report(store.folder, findings), as_json)
    raise typer.Exit(interrupted or int(bool(findings.failed)))


def _run_the_rest(
    store: "Store", outcomes: dict["Run", "Outcome"], jobs: int | None, scheduler: str | None
) -> int:
    """Add to `outcomes`; returns the exit code of a signal that cut this short, or 0."""
    from rain_core.experiments.cluster import run_on_cluster
    from rain_core.experiments.local import run_locally
    from rain_core.experiments.runs import Measured
    from rain_core.parallel import core_count
    from rain_core.report.console import note, progress_bar

    if outcomes:
        note(f"Reusing {len(outcomes)} finished runs from {store.folder}")
    rest = {run: scenario for run, scenario in store.runs.items() if run not in outcomes}
    if not rest:
        return 0
    if scheduler is None:
        ending = run_locally(rest, jobs or core_count())
    else:
        ending = run_on_cluster(rest, scheduler)
    with (
        stop_on_signal(at_once=True) as stop,
        suppress(KeyboardInterrupt),
        closing(ending),
        progress_bar("runs", len(store.runs), len(outcomes)) as show,
    ):
        for run, outcome in ending:
            if isinstance(outcome, Measured):
                store.save(run, outcome)
            outcomes[run] = outcome
            show(len(outcomes))
    return stop.exit_code


def _announce(findings: "Findings", page: Path, as_json: bool) -> None:
    from rain_core.experiments.experiment import describe
    from rain_core.experiments.tables import summary_rows
    from rain_core.report.console import note

    done, failed = len(findings.finished), findings.failed
    if as_json:
        counts = {"runs": findings.total, "finished": done, "failed": len(failed)}
        print(json.dumps({**counts, "report": str(page), "summary": summary_rows(findings)}))
    elif done:
        _print_means(findings)
    for levels, seed, failure in failed[:_FAILURES_SHOWN]:
        note(f"Failed: {describe(levels)}, seed {seed}: {failure.message}")
    if done < findings.total:
        note(
            f"{done} of {findings.total} runs finished and {len(failed)} failed; "
            "sweep again to run the rest."
        )
    note(f"The report is {page}")


def _print_means(findings: "Findings") -> None:
    """The first metric, with a column per axis."""
    from rain_core.experiments.page import interval_text
    from rain_core.report.labels import label, number

    metric, experiment = findings.metrics[0], findings.experiment
    rows = [[*experiment.axes, label(metric), "95% interval" if len(experiment.seeds) > 1 else ""]]
    for condition in experiment.conditions:
        mean = findings.mean(condition.levels, metric)
        rows.append([*map(str, condition.levels.values()), number(mean.mean), interval_text(mean)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
