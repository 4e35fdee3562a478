"""Install Gazebo from conda-forge into .venv, with no conda and no root.

Run it with .venv/bin/python. `rain up` uses the release that was asked for last.
"""

import argparse
import asyncio
import fcntl
import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import rattler
from rattler.exceptions import InstallerError

ROOT = Path(__file__).resolve().parents[1]
HOME = Path(sys.prefix, "gazebo")
CHANNEL = "conda-forge"
RELEASES = {"harmonic": "libgz-sim8", "jetty": "libgz-sim 10.*"}
# The bindings talk to either release. Mesa renders the lidars where there is no GPU.
COMPANIONS = ("gz-tools", "gz-transport-python", "gz-msgs-python", "mesa-llvmpipe")
OLDEST_GLIBC = "2.34"
GIGABYTES = 5


def lock_file(release: str) -> Path:
    """Each line names a package's file in the channel, and its SHA-256."""
    return ROOT / "requirements" / f"gazebo-{release}.txt"


def write_lock(release: str) -> None:
    """Choose the newest packages that fit together."""
    system = {"__glibc": OLDEST_GLIBC, "__linux": "5.0", "__unix": "0"}
    virtual = [
        rattler.GenericVirtualPackage(
            rattler.PackageName(name), rattler.Version(version), rattler.BuildString("0")
        )
        for name, version in system.items()
    ]
    wanted = [RELEASES[release], *COMPANIONS]
    records = asyncio.run(rattler.solve([CHANNEL], wanted, virtual_packages=virtual))
    lines = sorted(f"{r.subdir}/{r.file_name} {bytes(r.sha256 or b'').hex()}\n" for r in records)
    heading = f"# From {CHANNEL}. Made by scripts/set_up_gazebo.py --release {release} --lock\n"
    lock_file(release).write_text("".join([heading, *lines]))


def locked_package(line: str) -> "rattler.RepoDataRecord":
    """The installer checks each download against the hash."""
    path, sha256 = line.split()
    subdir, file_name = path.split("/")
    name, version, build = file_name.removesuffix(".conda").removesuffix(".tar.bz2").rsplit("-", 2)
    package = rattler.PackageRecord(
        name, version, rattler.BuildString(build), 0, subdir, sha256=bytes.fromhex(sha256)
    )
    url = rattler.Channel(CHANNEL).base_url
    return rattler.RepoDataRecord(package, file_name, url + path, url)


def activation(prefix: Path) -> dict[str, str]:
    """The variables that the packages' activation scripts set."""
    script = 'for file in "$CONDA_PREFIX"/etc/conda/activate.d/*.sh; do . "$file" >&2; done; env -0'
    given = {"CONDA_PREFIX": str(prefix), "PATH": f"{prefix}/bin:{os.defpath}"}
    done = subprocess.run(["bash", "-c", script], env=given, capture_output=True, check=True)
    pairs = (os.fsdecode(entry).partition("=") for entry in done.stdout.split(b"\0"))
    shell = ("PATH", "PWD", "SHLVL", "_")
    return {name: value for name, _, value in pairs if value and name not in shell}


def check_machine() -> None:
    """Stop with the cause where the locked packages cannot run, or do not fit."""
    library, version = platform.libc_ver()
    if (platform.system(), platform.machine(), library) != ("Linux", "x86_64", "glibc"):
        sys.exit("The locked Gazebo is for x86_64 Linux with glibc. See docs/gazebo.md for others.")
    if rattler.Version(version) < rattler.Version(OLDEST_GLIBC):
        sys.exit(f"Gazebo needs glibc {OLDEST_GLIBC} (Ubuntu 22.04, Debian 12), not {version}.")
    if (free := shutil.disk_usage(HOME).free / 1e9) < GIGABYTES:
        sys.exit(f"Gazebo needs {GIGABYTES} GB of disk, and {HOME} has {free:.1f} GB free.")


def install(release: str) -> None:
    """Skipped while the lock is the one that was installed."""
    prefix, lock = HOME / release, lock_file(release).read_text()
    # The packages' files hold the prefix, so a moved environment is installed again.
    digest, stamp = hashlib.sha256(f"{prefix}{lock}".encode()).hexdigest(), prefix / "stamp"
    if stamp.exists() and stamp.read_text() == digest:
        return
    check_machine()
    print(f"Setting up: Gazebo {release.title()}, a download of about 850 MB", flush=True)
    shutil.rmtree(prefix, ignore_errors=True)
    records = [locked_package(line) for line in lock.splitlines() if not line.startswith("#")]
    try:
        asyncio.run(rattler.install(records, prefix, show_progress=sys.stderr.isatty()))
    except InstallerError as error:
        sys.exit(f"Gazebo could not be installed from {CHANNEL}: {error}")
    # Harmonic would load the bindings' message descriptions too, and complain of each duplicate.
    for extra in sorted(prefix.glob("share/gz/protos/*.gz_desc"))[1:]:
        extra.unlink()
    # libEGL looks for Mesa in etc/, and Mesa registers in share/.
    if not (vendors := prefix / "etc/glvnd").exists():
        vendors.symlink_to("../share/glvnd")
    (prefix / "environment.json").write_text(json.dumps(activation(prefix), indent=1))
    stamp.write_text(digest)


def main() -> None:
    """Install a release and make it the current one, or lock it anew."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", choices=RELEASES, default="harmonic", type=str.lower)
    parser.add_argument("--lock", action="store_true", help="write the lock file and stop")
    arguments = parser.parse_args()
    if arguments.lock:
        write_lock(arguments.release)
        return
    HOME.mkdir(exist_ok=True)
    fcntl.flock(os.open(HOME, os.O_RDONLY), fcntl.LOCK_EX)
    try:
        install(arguments.release)
    except KeyboardInterrupt:
        sys.exit("Set-up was interrupted. Run it again to finish.")
    (HOME / "current").unlink(missing_ok=True)
    (HOME / "current").symlink_to(arguments.release)


if __name__ == "__main__":
    main()
