"""Print the present seconds beside the measured ones."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks import report
from benchmarks.costs.fitting import fitted, worst_factor
from benchmarks.costs.operations import SAMPLERS
from benchmarks.report import rounded
from lindkit.machine import costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="OPERATION", help=f"of {', '.join(SAMPLERS)}; all by default"
    )
    names = parser.parse_args().names or list(SAMPLERS)
    if unknown := [name for name in names if name not in SAMPLERS]:
        parser.error(f"the operations are {', '.join(SAMPLERS)}; got {', '.join(unknown)}")
    for name in names:
        with threadpool_limits(1):
            samples = list(SAMPLERS[name]())
        present = getattr(costs, name)
        measured = fitted(present, samples)
        rows = [
            [field, rounded(old), rounded(new)]
            for field, old, new in zip(present._fields, present, measured, strict=True)
        ]
        rows.append(["worst miss", *(f"{worst_factor(each, samples):.1f}×" for each in (present, measured))])
        print(report.table([name, "present", "measured"], rows), end="\n\n", flush=True)
    print(report.machine())


if __name__ == "__main__":
    main()
