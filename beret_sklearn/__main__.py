"""``python -m beret_sklearn compile``."""

import argparse
import sys

from ._compiling.cache import writable_folder
from ._warm_up import run_every_loop


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m beret_sklearn")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("compile", help="compile every loop, so that no later call has to")
    parser.parse_args()
    if (folder := writable_folder()) is None:
        sys.exit("There is no private, writable cache folder. Set NUMBA_CACHE_DIR to a folder.")
    run_every_loop(verbose=1)
    print(f"Every loop is compiled, in {folder}")


if __name__ == "__main__":
    main()
