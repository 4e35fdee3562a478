"""The user's own models, such as an obstacle that the map lacks."""

import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree as ET

from rain_core.errors import InputError

_RESERVED = re.compile(r"floor|walls|sun|robot_.*|(target|landmark)_\d+")


def checked_models(paths: Iterable[Path]) -> list[Path]:
    """The SDF file of each path. Gazebo would load a world without a faulty one, or not at all."""
    files: dict[str, Path] = {}
    for path in paths:
        file = path / "model.sdf" if path.is_dir() else path
        name = _model_name(file)
        if name in files or _RESERVED.fullmatch(name):
            raise InputError(f"{file}: the world already uses the name {name!r}; rename the model")
        files[name] = file.resolve()
    return list(files.values())


def _model_name(file: Path) -> str:
    try:
        root = ET.parse(file).getroot()
    except OSError as error:
        raise InputError(f"{file}: the model cannot be read: {error.strerror}") from None
    except ET.ParseError as error:
        raise InputError(f"{file}: is not SDF: {error}") from None
    models = root.findall("model[@name]")
    if root.tag != "sdf" or "version" not in root.attrib or len(models) != 1:
        raise InputError(f'{file}: expected <sdf version="..."> with one <model name="..."> in it')
    return models[0].attrib["name"]
