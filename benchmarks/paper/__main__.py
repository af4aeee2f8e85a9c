"""The paper's three tables and its timings, with every method trained here on one thread.

Each peer's module says where it departs from the paper. As in the paper, the recurrent networks are not
scored on the epidemic. Nor is FoKL, to fit the time; `ForwardGibbs` is the same algorithm.
"""

from functools import partial
from pathlib import Path

from benchmarks import harness
from benchmarks.paper.measure import METHODS, measure
from benchmarks.paper.report import report


def main() -> None:
    parser = harness.options(__doc__, METHODS)
    parser.add_argument("--figures", type=Path, metavar="DIR", help="also draw the paper's figures there")
    args = parser.parse_args()
    harness.use_threads(1)

    def publish(results: harness.Results) -> None:
        report(results)
        if args.figures:
            from benchmarks.paper.figures import draw

            draw(args.figures, args.data, results)

    harness.run(args.out / "paper", METHODS, args.only, partial(measure, args.data), publish)


if __name__ == "__main__":
    main()
