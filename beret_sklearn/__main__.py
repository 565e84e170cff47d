"""``python -m beret_sklearn compile``."""

import argparse
import sys

import numba

from ._compiling.folder import writable_folder
from ._compiling.messages import CACHE_FAULTS
from ._warm_up import run_every_loop


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m beret_sklearn")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("compile", help="compile every loop, so that no later call has to")
    parser.parse_args()
    if (folder := writable_folder()) is None:
        sys.exit("There is no private, writable cache folder. Set NUMBA_CACHE_DIR to a folder.")
    if getattr(numba.config, "DISABLE_JIT", False):
        sys.exit("NUMBA_DISABLE_JIT is set, so nothing can be compiled. Unset it.")
    run_every_loop(verbose=1)
    if CACHE_FAULTS:
        sys.exit(f"Compiled code was not stored, so later calls compile again. {CACHE_FAULTS[0]}")
    print(f"Every loop is compiled, in {folder}")


if __name__ == "__main__":
    main()
