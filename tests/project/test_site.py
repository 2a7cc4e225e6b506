"""The alt text of the site's figures."""

import runpy
from pathlib import Path

describe = runpy.run_path(str(Path(__file__).resolve().parents[2] / "docs" / "alt_text.py"))["describe"]

TWO_FIGURES = r"""# Plot: the error and the cost
ax.plot(errors, label="GeLMA")
ax.set(xlabel="iteration", ylabel=r"$\|x\|_1$", title=f"The error falls, at step {step}")
study.figure("fig_error", fig)
ax.set_title("The cost")
ax.set(xlabel=f"after {count} steps", ylabel=f"seconds, of {count}")
if failed:
    ax.set(title="No answer")
study.figure("fig_cost", fig)
"""


def test_each_figure_gets_its_own_labels():
    assert describe(TWO_FIGURES, "Results", 2) == [
        "Plot of the error and the cost (1 of 2). Section: Results. Titles: The error falls. "
        "Horizontal axis: iteration. Vertical axis: ‖x‖_1. Labels: GeLMA.",
        "Plot of the error and the cost (2 of 2). Section: Results. Titles: The cost. Vertical axis: seconds.",
    ]


def test_labels_are_left_out_where_their_figure_is_unknown():
    assert describe(TWO_FIGURES, "Results", 3)[2] == "Plot of the error and the cost (3 of 3). Section: Results."
    assert describe("%time draw(title='Cost')", "Results", 1) == ["Plot. Section: Results."]
