"""List the device profiles, and how to install those that are missing."""

import argparse
from pathlib import Path
from typing import Any

from ...backends.profile import load_profile, profile_files
from ...errors import ProblemError
from .. import reports

_NOTE = (
    "Choose one with --device NAME. A paid device needs an account in its vendor's own store, "
    "and\nlightning.gpu an NVIDIA GPU: neither was looked for."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reports.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> str:
    found = [_describe(name, path) for name, path in sorted(profile_files().items())]
    if arguments.json:
        return reports.document(devices=found)
    columns = {
        "device": [each["name"] for each in found],
        "status": [_status(each) for each in found],
        "what it is": [each["error"] or each["about"] for each in found],
    }
    missing = {each["name"]: each["install"] for each in found if not each["installed"]}
    commands = {name: command for name, command in missing.items() if command}
    advice = f"To install:\n{reports.fields(commands)}" if commands else ""
    return reports.page(reports.table(columns, align=str.ljust), advice, _NOTE)


def _describe(name: str, path: Path) -> dict[str, Any]:
    """One broken profile must not hide the rest."""
    found = {"name": name, "path": str(path), "about": "", "installed": False, "paid": None}
    try:
        profile = load_profile(path)
    except ProblemError as error:
        return found | {"install": None, "error": str(error)}
    facts = {"about": profile.about, "installed": profile.installed, "paid": profile.paid}
    return found | facts | {"install": profile.install_command, "error": None}


def _status(found: dict[str, Any]) -> str:
    if found["error"]:
        return "broken"
    return ("installed" if found["installed"] else "missing") + ", paid" * found["paid"]
