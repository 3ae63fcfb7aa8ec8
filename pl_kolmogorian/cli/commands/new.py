"""Write a commented problem file to start from."""

import argparse
from importlib import resources

from ... import files
from ...errors import ProblemError
from ...numerics.storage import WriteError, require_writable, write_atomically
from ...problem.checks import shell_word


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        default="problem.toml",
        help="where to write it; never an existing file (default: problem.toml)",
    )


def run(arguments: argparse.Namespace) -> str:
    starter = resources.files(files).joinpath("starter.toml").read_bytes()
    path = require_writable(arguments.file)
    try:
        # Taking the name in one step leaves no moment in which another file could be lost.
        path.touch(exist_ok=False)
    except FileExistsError:
        raise ProblemError(f"{path} already exists, and is kept. Give another name.") from None
    except OSError as error:
        raise WriteError(f"{path}: cannot be written: {error.strerror}.") from None
    try:
        write_atomically(path, starter)
    except BaseException:
        path.unlink()
        raise
    command = f"kolmogorian solve {shell_word(path)}"
    return f"Wrote {path}. Edit it, or solve it as it is:\n\n  {command}"
