"""Print the robots' names in a fleet file, so that docker/run can start a container for each."""

import sys
from pathlib import Path

from rain_core.errors import RainError
from rain_core.fleet.schema import read_fleet

if __name__ == "__main__":
    try:
        print(*read_fleet(Path(sys.argv[1])).members)
    except RainError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
