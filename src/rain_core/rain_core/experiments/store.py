"""A sweep's folder: which experiment it belongs to, and a file for every finished run."""

import json
from contextlib import suppress
from pathlib import Path

from rain_core.errors import InputError
from rain_core.experiments.experiment import Experiment
from rain_core.experiments.runs import Measured, Run
from rain_core.files.storage import load_archive, prepare_output, save_archive, write_atomically
from rain_core.version import rain_version

VERSION = 1
_KIND = "sweep run"
_MANIFEST = "experiment.json"


def save_run(path: Path, measured: Measured) -> None:
    """Write one run's result atomically."""
    save_archive(path, _KIND, VERSION, {"metrics": measured.metrics}, measured.series)


def load_run(path: Path) -> Measured:
    """Raises InputError for a file that is missing, damaged or newer than this RAIN."""
    _, header, series = load_archive(path, _KIND, VERSION)
    if not isinstance(header.get("metrics"), dict):
        raise InputError(f"{path}: holds no metrics; delete it")
    return Measured(header["metrics"], series)


class Store:
    """Files are named by fingerprint and seed, so that other settings never find them."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self.folder = folder
        self._experiment = experiment
        # Seeds outermost: a sweep that is cut short has compared all conditions alike.
        self.runs = {
            Run(condition.key, seed): condition.scenario
            for seed in experiment.seeds
            for condition in experiment.conditions
        }

    def claim(self, overwrite: bool) -> None:
        """Take the folder. Unasked, only if its earlier conditions all remain in the experiment."""
        conditions = self._experiment.conditions
        earlier = self._earlier_keys()
        if earlier and not overwrite and not earlier <= {item.key for item in conditions}:
            raise InputError(
                f"{self.folder}: holds a sweep with other settings, files or RAIN version; choose "
                "another folder, or add --overwrite to replace its report and reuse matching runs"
            )
        prepare_output(self.folder, overwrite or bool(earlier))
        manifest = {
            "version": VERSION,
            "rain": rain_version(),
            "seeds": self._experiment.seeds,
            "conditions": [
                {
                    "key": item.key,
                    "levels": item.levels,
                    "scenario": item.scenario.model_dump(mode="json", exclude={"seed"}),
                }
                for item in conditions
            ],
        }
        write_atomically(self.folder / _MANIFEST, json.dumps(manifest, indent=1) + "\n")

    def finished(self) -> dict[Run, Measured]:
        """This experiment's stored runs. One that cannot be read counts as not yet run."""
        found = {}
        for run in self.runs:
            with suppress(InputError):
                found[run] = load_run(self._path(run))
        return found

    def save(self, run: Run, measured: Measured) -> None:
        save_run(self._path(run), measured)

    def forget(self) -> None:
        """Delete the stored runs of this experiment's conditions, whatever their seed."""
        for condition in self._experiment.conditions:
            for path in (self.folder / "runs").glob(f"{condition.key}-*.npz"):
                path.unlink()

    def _path(self, run: Run) -> Path:
        return self.folder / "runs" / f"{run.key}-{run.seed}.npz"

    def _earlier_keys(self) -> set[str]:
        try:
            manifest = json.loads((self.folder / _MANIFEST).read_bytes())
            return {condition["key"] for condition in manifest["conditions"]}
        except (OSError, ValueError, KeyError, TypeError):
            return set()
