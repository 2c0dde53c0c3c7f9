"""Lets `python -m alm` stand for `alm`."""

from alm.cli import main

if __name__ == "__main__":
    main()
