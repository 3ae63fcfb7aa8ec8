"""Choose a command, run it, and turn each way that it can end into an exit code."""

import argparse
import contextlib
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

from .. import __version__
from ..backends.service import DeviceError
from ..errors import ProblemError, TooLargeError, TruncationWarning
from ..numerics.storage import Outputs, WriteError
from . import commands
from .commands import calibrate

_NOT_WRITTEN, _TOO_LARGE = 1, 3
# The first that fits counts.
_EXIT_CODES = {WriteError: _NOT_WRITTEN, ProblemError: 2, TooLargeError: _TOO_LARGE, DeviceError: 4}
# What a shell reports for a death by SIGPIPE.
_CLOSED_PIPE = 141

# Messages give advice in Python's words.
_AS_FLAGS = {
    "coherent=False": "--node-circuits",
    "consent=True": "--yes",
    "force=True": "--force",
    "encoding='ranked'": "--encoding ranked",
    "frame='moving'": "--frame moving",
    "frame='carleman' and particles=": "--frame carleman --particles ",
    "frame='carleman'": "--frame carleman",
    "frame='steady'": "--frame steady",
    "frame='expanding'": "--frame expanding",
    "oracles='arithmetic'": "--oracles arithmetic",
    "oracles='table'": "--oracles table",
    "estimator='sampling'": "--estimator sampling",
    "mitigation='none'": "--mitigation none",
    "resources()": "'kolmogorian resources'",
    "Set unit to": "Set --unit to",
    "Set dates to": "Set --dates to",
    "Raise steps": "Raise --max-steps",
}


def run(argv: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Names and messages may be Greek where the terminal is not.
            stream.reconfigure(errors="backslashreplace")
    try:
        with Outputs(_report) as outputs:
            text = _output(argv, outputs)
        return _write(text) or (_NOT_WRITTEN if outputs.has_failed else 0)
    except tuple(_EXIT_CODES) as error:
        _report(error)
        return next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
    except MemoryError:
        _tell("error: out of memory. Lower --cutoff or --particles.")
        return _TOO_LARGE


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message}. See '{self.prog} --help'.")


def _parser() -> argparse.ArgumentParser:
    # Abbreviations are off, since a new flag would break the scripts that use them.
    parser = _ArgumentParser(
        prog="kolmogorian",
        description="Find the mean of an observable under a stochastic differential equation.",
        epilog="exit codes: 0 done, 1 not written, 2 bad input, 3 too large, 4 a device failed, "
        "130 interrupted",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for _, name, _ in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        about = module.__doc__
        command = choices.add_parser(name, help=about, description=about, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _output(argv: Sequence[str] | None, outputs: Outputs) -> str:
    argv = list(sys.argv[1:] if argv is None else argv)
    if argv[:1] == ["calibrate"]:
        argv[1:] = calibrate.spelled_out(argv[1:])
    try:
        with contextlib.redirect_stdout(io.StringIO()) as answer:
            arguments = _parser().parse_args(argv)
    except SystemExit:  # argparse has answered --help or --version.
        return answer.getvalue().rstrip()
    arguments.outputs = outputs
    # What a device's plugin prints must not spoil the JSON.
    with _plain_warnings(), contextlib.redirect_stdout(sys.stderr):
        return arguments.run(arguments)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        # Two methods at one cutoff give the same warning.
        if (text := " ".join(str(message).split())) not in seen:
            seen.add(text)
            _tell(f"warning: {text}")

    with warnings.catch_warnings(action="always", category=TruncationWarning):
        warnings.showwarning = show
        yield


def _write(text: str) -> int:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes again as it exits, and would report the failure a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return _CLOSED_PIPE
        _tell(f"error: cannot write the output: {error.strerror}.")
        return _NOT_WRITTEN
    return 0


def _report(error: Exception) -> None:
    _tell(f"error: {error}")


def _tell(message: str) -> None:
    for setting, flag in _AS_FLAGS.items():
        message = message.replace(setting, flag)
    with contextlib.suppress(OSError):
        print(f"kolmogorian: {message}", file=sys.stderr, flush=True)
