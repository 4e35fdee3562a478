"""`python -m rain_core` is the `rain` command."""

from rain_core.cli import main

if __name__ == "__main__":
    main()
