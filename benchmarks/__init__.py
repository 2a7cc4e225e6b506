"""Timings. Run them with `make bench` on a quiet machine.

A *race* times l1lab and its peers on one problem. A *kind* is a family of problems, whose members are its *instances*.
A *suite* is what one name on the command line runs, and fills a table or two of docs/benchmarks.md.

    problems/   the kinds, by suite
    peers/      the other solvers, each set up as favourably as we know how
    races/      for a problem: which peers enter, and how their answers are judged
    referee.py  the rule of every race
    costs/      the suites that measure something else, such as memory or the start of a process
    against/    this checkout beside an earlier commit

To add a suite, write a function that returns its tables by name, and list it in `SUITES` of `__main__.py`.
Give each table a generated block in docs/benchmarks.md.
"""
