"""RAIN's version, whose one source is package.xml."""

from functools import cache
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree as ET


@cache
def rain_version() -> str:
    """From the checkout when run in place, else as installed."""
    manifest = Path(__file__).parent.parent / "package.xml"
    if manifest.is_file():
        return ET.parse(manifest).findtext("version", "")
    return metadata.version("rain_core")
