"""The `l1lab` command."""

import argparse
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from numpy.linalg import LinAlgError

from l1lab import __version__

FAILED, BAD_INPUT, UNEXPECTED, INTERRUPTED, CLOSED_PIPE = 1, 2, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    parser = argparse.ArgumentParser(prog="l1lab", description="l1 minimization and sparse recovery.")
    parser.add_argument("--version", action="version", version=f"l1lab {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_reproduce(commands.add_parser("reproduce", help="run the notebooks and score the papers' claims"))
    _add_solve(
        commands.add_parser("solve", help="solve a problem of your own, from MATLAB, NumPy, Excel or text files")
    )
    arguments = parser.parse_args(_mark_values(sys.argv[1:] if argv is None else argv))
    try:
        code = int(arguments.run(arguments))
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush would fail too
        return CLOSED_PIPE
    except Exception as error:
        if isinstance(error, ValueError) and not isinstance(error, LinAlgError):
            print(f"l1lab: {error}", file=sys.stderr)
            return BAD_INPUT
        traceback.print_exc()
        print("l1lab: an unexpected error, in l1lab or in its installation", file=sys.stderr)
        return UNEXPECTED
    except KeyboardInterrupt:
        print("l1lab: interrupted", file=sys.stderr)
        return INTERRUPTED


def _mark_values(argv: Sequence[str]) -> list[str]:
    """Put "=" before the VALUE of each -p, or argparse would take -1e-3 for an option."""
    return [f"={word}" if i > 1 and argv[i - 2] in ("-p", "--parameter") else word for i, word in enumerate(argv)]


def _add_reproduce(parser: argparse.ArgumentParser) -> None:
    parser.description = "Run notebooks headlessly. They write figures/, data/results/ and executed/."
    add = parser.add_argument
    add(
        "names",
        nargs="*",
        metavar="PAPER",
        help="a notebook's name, such as gelma or bregman, or the path of your own .ipynb (default: all)",
    )
    add("--scale", choices=["default", "full"], default="default", help="full runs every published size")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: this folder, or one under runs/ if -p changes anything",
    )
    add(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter, such as -p seed 3",
    )
    add("--lesson", action="store_true", help="run Part 1 alone, and write under runs/lesson")
    add("--jobs", type=int, metavar="N", help="worker processes for the trials (default: one per core)")
    add("--scheduler", metavar="ADDRESS", help="run the trials on this Dask cluster")
    add("--fresh", action="store_true", help="discard the trials kept from earlier runs")
    add(
        "--references",
        action="store_true",
        help="replace the stored results, though a notebook's defaults have changed",
    )
    parser.set_defaults(run=_reproduce)


def _reproduce(arguments: argparse.Namespace) -> int:
    from l1lab.compendium._execute import NotebookFailed
    from l1lab.compendium._reproduce import reproduce

    if arguments.jobs is not None and arguments.jobs < 1:
        raise ValueError(f"--jobs must be at least 1, not {arguments.jobs}")
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop the kernel and say where, as on Ctrl-C
    try:
        reproduce(
            arguments.names,
            scale=arguments.scale,
            out=arguments.out,
            parameters={name: value[1:] for name, value in arguments.parameter},
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            fresh=arguments.fresh,
            lesson=arguments.lesson,
            references=arguments.references,
        )
    except NotebookFailed as failure:
        print(f"l1lab: {failure}\nEarlier results are unchanged.", file=sys.stderr)
        return INTERRUPTED if failure.interrupted else FAILED
    finally:
        signal.signal(signal.SIGTERM, handler)
    return 0


def _add_solve(parser: argparse.ArgumentParser) -> None:
    parser.description = "Minimize |x|_1 subject to |Ax - b|_2 <= eps, or with --lam solve the lasso."
    parser.epilog = "Exit codes: 0 solved, 1 stopped short or infeasible, 2 bad input, 3 an unexpected error."
    add = parser.add_argument
    add(
        "problem",
        metavar="FILE",
        help="A and b, or A alone: .mat, .npz, .npy, .mtx, .xlsx or text; FILE:NAME picks an array or a sheet",
    )
    add("b", nargs="?", metavar="B_FILE", help="b, as a row, a column or several columns")
    add(
        "--target",
        action="append",
        metavar="NAME",
        help="the column of the table FILE that is b; repeat it for several",
    )
    fit = parser.add_mutually_exclusive_group().add_argument
    fit("--eps", type=float, default=0.0, metavar="E", help="the largest residual norm allowed (default: 0)")
    fit("--lam", type=number_or_cv, metavar="L", help="minimize |Ax - b|_2^2 / 2 + L |x|_1; cv cross-validates L")
    add("--intercept", action="store_true", help="fit a constant too, with no penalty")
    add("--standardize", action="store_true", help="penalize the columns alike, whatever their units")
    add("--weights", metavar="FILE", help="a weight for each entry of x")
    add("--groups", metavar="FILE", help="a label for each column of A; the penalty is the sum of the groups' l2 norms")
    add("--joint", action="store_true", help="for several columns of b, penalize the l2 norms of x's rows")
    add("--nonneg", action="store_true", help="require x >= 0")
    add("--real", action="store_true", help="require a real x, though A or b is complex")
    add("--method", default="auto", metavar="M", help="a published method in place of the default")
    add("--tol", type=float, default=1e-9, metavar="T", help="the duality gap to reach (default: 1e-9)")
    add("--max-iter", type=int, metavar="N", help="stop after N iterations")
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FILE", help="write x as .npy, .mat or .csv")
    add("--plot", metavar="FILE", help="draw x, the residual and the certificate as .png, .pdf or .svg")
    add("--json", action="store_true", help="print the summary as JSON")
    add = parser.add_argument_group("tables that can be read in two ways").add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row of numbers holds labels")
    add("--index", action=argparse.BooleanOptionalAction, help="whether the first column of numbers holds labels")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    parser.set_defaults(run=_solve)


def number_or_cv(text: str) -> float | str:
    return text if text == "cv" else float(text)


def _solve(arguments: argparse.Namespace) -> int:
    from l1lab.cli._solve_command import solve

    return 0 if solve(arguments) else FAILED
