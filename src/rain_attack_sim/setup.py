"""Build rain_attack_sim with colcon."""

from xml.etree import ElementTree as ET

from setuptools import find_packages, setup

NAME = "rain_attack_sim"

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
            "adapter = rain_attack_sim.gazebo.adapter:main",
            "attacker = rain_attack_sim.attacker:main",
            "bridge = rain_attack_sim.gazebo.bridge:main",
            "simulator = rain_attack_sim.simulator:main",
        ]
    },
    extras_require={"test": ["pytest"]},
    zip_safe=False,
)
