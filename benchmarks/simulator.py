"""CPU time to simulate 20 years of 50 areas, compiled and as the same code in plain Python.

Run as `python benchmarks/simulator.py`.
"""

import os
import subprocess
import sys
import time

from cpue.simulator import Scenario, run_scenario


def cpu_seconds(scenario: Scenario) -> float:
    start = time.process_time()
    run_scenario(scenario)
    return time.process_time() - start


def main() -> None:
    if os.environ.get("NUMBA_DISABLE_JIT"):
        print(cpu_seconds(Scenario()))
        return
    print(f"First run, loading or compiling: {cpu_seconds(Scenario()):.2f} s")
    surplus = min(cpu_seconds(Scenario(dynamics="surplus-production")) for _ in range(10))
    delay = min(cpu_seconds(Scenario()) for _ in range(10))
    print(f"Warm, best of 10: delay-difference {delay:.3f} s, surplus production {surplus:.3f} s")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = float(subprocess.check_output([sys.executable, __file__], env=environment))
    print(f"Plain Python: {plain:.1f} s, or {plain / delay:.0f} times as long")


if __name__ == "__main__":
    main()
