"""The whole depletion command beside space-time's, and its cost as records and areas grow.

python benchmarks/depletion.py
"""

import tempfile
from pathlib import Path

from measure import Cost, command

import cpue
from cpue.simulator import Scenario

SIZES = [(50, 1), (50, 4), (200, 1), (200, 4)]  # areas, and times the usual stock and fleet


def write_logbook(areas: int, times: int, file: Path) -> int:
    usual = Scenario.model_validate({})
    stock = {"areas": areas, "unfished_tonnes": times * usual.stock.unfished_tonnes}
    records = cpue.simulate(
        {"stock": stock, "fleet": {"divers": times * usual.fleet.divers}}
    ).logbook
    records.to_csv(file, index=False)
    return len(records)


def cost(file: Path, model: str) -> Cost:
    out = file.with_name(model)
    return command("standardise", file, "--model", model, "--no-report", "--out", out)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file, peer = Path(folder, "logbook.csv"), None
        for areas, times in SIZES:
            records = write_logbook(areas, times, file)
            if peer is None:
                for model in ("depletion", "space-time", "space-time"):  # the first runs compile
                    peer = cost(file, model)
                print(f"space-time, on the first logbook: {peer}")
            assert peer is not None
            ours = cost(file, "depletion")
            print(
                f"{records:,} records in {areas} areas: {ours.seconds:.1f} CPU-seconds and "
                f"{ours.gigabytes:.2f} GB, {ours.seconds / peer.seconds:.2f} of space-time's",
                flush=True,
            )


if __name__ == "__main__":
    main()
