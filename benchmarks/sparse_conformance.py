"""What ``pl-device-test`` runs, on the sparse device, with exact values and with shots."""

import importlib.util
import subprocess
import sys

from pennylane.devices.tests import get_device_tests


def main():
    if not all(map(importlib.util.find_spec, ("pytest", "pytest_mock", "flaky"))):
        print("PennyLane's device tests are left out: pip install pytest pytest-mock flaky")
        return
    for shots in ("None", "20000"):
        options = f"--device=kolmogorian.sparse --shots={shots} -q -p no:cacheprovider".split()
        command = [sys.executable, "-m", "pytest", get_device_tests(), *options]
        run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode:
            sys.exit(run.stdout + run.stderr)
        print(f"shots={shots}: {run.stdout.splitlines()[-1]}")


if __name__ == "__main__":
    main()
