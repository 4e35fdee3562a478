"""Writes a sweep's tables, plots and its self-contained HTML report."""

import base64
import math
from collections.abc import Mapping
from pathlib import Path

import jinja2

from rain_core.config.loading import dump_scenario
from rain_core.experiments.experiment import describe
from rain_core.experiments.findings import Estimate, Findings
from rain_core.experiments.plots import plot_curves, plot_metric
from rain_core.experiments.tables import as_csv, run_rows, summary_rows
from rain_core.files.storage import write_atomically
from rain_core.report.labels import METRICS, SERIES, label, number
from rain_core.version import rain_version


def write_report(folder: Path, findings: Findings) -> Path:
    """Replace the report in `folder`, and return the page's path."""
    write_atomically(folder / "runs.csv", as_csv(run_rows(findings)))
    write_atomically(folder / "summary.csv", as_csv(summary_rows(findings)))
    for name in (*METRICS, *(f"{series}_over_time" for series in SERIES)):
        (folder / "plots" / f"{name}.png").unlink(missing_ok=True)
    plots = {metric: plot_metric(findings, metric) for metric in findings.plotted}
    plots |= {f"{name}_over_time": plot_curves(findings, name) for name in findings.series}
    for name, picture in plots.items():
        write_atomically(folder / "plots" / f"{name}.png", picture)
    page = folder / "report.html"
    write_atomically(page, _render(findings, plots))
    return page


def interval_text(estimate: Estimate) -> str:
    """The interval's ends; nothing for a single run."""
    return "" if math.isnan(estimate.low) else f"{number(estimate.low)} to {number(estimate.high)}"


def _render(findings: Findings, plots: Mapping[str, bytes]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "describe": describe,
        "interval": interval_text,
        "label": label,
        "number": number,
    }
    template = Path(__file__).with_name("report.html.j2").read_text("utf-8")
    return environment.from_string(template).render(
        findings=findings,
        experiment=findings.experiment,
        plots={name: base64.b64encode(picture).decode() for name, picture in plots.items()},
        scenario=dump_scenario(findings.experiment.conditions[0].scenario),
        version=rain_version(),
    )
