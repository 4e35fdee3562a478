"""Build rain_planner with colcon."""

from xml.etree import ElementTree as ET

from setuptools import find_packages, setup

NAME = "rain_planner"

setup(
    name=NAME,
    version=ET.parse("package.xml").findtext("version"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    entry_points={
        "console_scripts": [
            "planner = rain_planner.planner:main",
            "watchdog = rain_planner.watchdog:main",
            "follower = rain_planner.follower:main",
        ]
    },
    extras_require={"test": ["pytest"]},
    zip_safe=False,
)
