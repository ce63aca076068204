"""Draw the pictures in docs/images: `python docs/draw_images.py`."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from bimaint import frontier, plan_repairs, plots
from bimaint.data import sample

IMAGES = Path(__file__).parent / "images"


def paper() -> Axes:
    cases = json.loads(sample("lingo.json").read_text(encoding="utf-8"))["cases"]
    _, panels = plt.subplots(1, 2, figsize=(9.6, 5), layout="constrained")
    for ax, case in zip(panels, cases, strict=True):
        plan = plan_repairs(sample(case["file"]))
        plots.feasible_region(plan, points={"published": case["repairs"]}, ax=ax)
        ax.set_title(case["name"])
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 2}
        ax.legend(frameon=False, labelspacing=1.1, fontsize=9, **below)
    return ax


def methods() -> Axes:
    """Draw which method takes which model: followers across, functions down."""
    across = ["no follower", "integer or mixed followers", "continuous followers"]
    down = ["any functions of\nsmall integers", "linear", "nonlinear"]
    cells = {
        (0, 0): [("sequential", "such as one planner's repairs")],
        (1, 0): [
            ("sequential", "if the leader ignores the replies"),
            ("reply_search", "otherwise"),
        ],
        (0, 1): [("milp", "")],
        (1, 1): [
            ("branch_and_cut", "if the linking variables are integer"),
            ("duality", "if the follower is a network"),
        ],
        (2, 1): [
            ("duality", "also tolls, prices, convex quadratics"),
            ("patterns", "if followers see few patterns"),
        ],
        (0, 2): [("spatial", "reported as minlp")],
        (1, 2): [
            ("patterns", "if followers see few patterns"),
            ("spatial", "reported as value_function"),
        ],
        (2, 2): [("patterns", "likewise"), ("spatial", "reported as kkt_sos1 if convex")],
    }
    _, ax = plt.subplots(figsize=(9, 4.8), layout="constrained")
    ax.set(xlim=(-0.55, 3), ylim=(3.6, -0.3))
    ax.set_axis_off()

    def box(x: float, y: float, width: float, height: float, colour: str, entries: list) -> None:
        ax.add_patch(Rectangle((x + 0.02, y + 0.03), width - 0.04, height - 0.06, color=colour))
        for number, (name, note) in enumerate(entries):
            middle = x + width / 2, y + height * (0.06 + 0.88 * (number + 0.5) / len(entries))
            centred = {"ha": "center", "va": "bottom" if note else "center"}
            ax.text(*middle, name, family="monospace", weight="bold", size=11, **centred)
            ax.text(middle[0], middle[1] + 0.02, note, ha="center", va="top", size=9)

    for number, (column, row) in enumerate(zip(across, down, strict=True)):
        ax.text(number + 0.5, -0.1, column, ha="center", size=11)
        ax.text(-0.04, number + 0.5, row, ha="right", va="center", size=11)
    for (x, y), entries in cells.items():
        box(x, y, 1, 1, "#DCEAF5", entries)
    ax.text(-0.04, 3.3, "any smooth\nmodel", ha="right", va="center", size=11)
    box(
        0,
        3,
        3,
        0.6,
        "#FBEBD3",
        [("kkt_local", "MPECs, and the last resort: a certified point from Ipopt or Bonmin")],
    )
    return ax


if __name__ == "__main__":
    contract = plan_repairs(sample("contract.dat"), "contract")
    pictures = {
        "paper": paper(),
        "methods": methods(),
        "block_diagram": plots.block_diagram(plan_repairs(sample("allowance.dat"), "allowance")),
        "network": plots.block_diagram(plan_repairs(sample("network.dat"), "single")),
        "weakest_subsystems": plots.weakest_subsystems(contract),
        "budget_curve": plots.budget_curve(plan_repairs(sample("paper_case1.dat")), "cost"),
        "frontier_curve": plots.frontier_curve(frontier(sample("paper_case1.dat"))),
    }
    for name, ax in pictures.items():
        ax.figure.savefig(IMAGES / f"{name}.png", dpi=110, metadata={"Software": None})
