"""Build rain_core with colcon."""

from xml.etree import ElementTree as ET

from setuptools import find_packages, setup

NAME = "rain_core"

setup(
    name=NAME,
    version=ET.parse("package.xml").findtext("version"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        NAME: [
            "py.typed",
            "**/*.yaml",
            "**/*.pgm",
            "**/*.png",
            "**/*.html",
            "**/*.j2",
            "view/*.css",
            "view/*.js",
        ],
    },
    entry_points={"console_scripts": ["rain = rain_core.cli:main"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    zip_safe=False,
)
