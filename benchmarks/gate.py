"""Compare this checkout with another on a sample of every benchmark table.

    python benchmarks/gate.py CASES OTHER_CHECKOUT [--only TABLE ...] [--match REGEX] [--passes]

Exits 1 if a proof or a certified point is lost, a value differs, or a case takes over 25% more
processor time in each of several runs. The other checkout needs no install. Needs a Unix.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from gate_cases import TABLES

PROOFS = ("optimal", "infeasible", "unbounded")
CERTIFIED = ("optimal", "feasible")
SLOWER = 1.25
NOISE_SECONDS = 0.02
"""A difference below this, for each solve of a case, is put down to noise."""
REPEATS = 3
SAME_VALUE = 1e-6


class Worker:
    """One warm process that solves with the bimaint of one checkout."""

    def __init__(self, checkout, options):
        script = Path(__file__).with_name("gate_worker.py")
        self._command = [sys.executable, script, checkout, options.cases]
        self._settings = {"time_limit": options.time_limit, "passes": options.passes}
        self._process = None

    def solve(self, case):
        """The answers of the case's solves. A process that has died is replaced."""
        if self._process is None:
            # Idle BLAS threads spin, and the order of a set may steer a search.
            steady = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._process = subprocess.Popen(self._command, env=steady, text=True, **pipes)
        print(json.dumps({"case": case, **self._settings}), file=self._process.stdin, flush=True)
        if line := self._process.stdout.readline():
            return json.loads(line)
        self.close()
        death = {"status": "error", "message": "the process died", "method": "", "seconds": 0}
        return [death | {"name": label(case), "objective": None}]

    def close(self):
        if self._process is not None:
            self._process.communicate()
            self._process = None


@dataclass
class Comparison:
    """The answers of both checkouts to one case, and the least time that each has taken."""

    ours: list[dict]
    theirs: list[dict]
    our_seconds: float
    their_seconds: float

    @property
    def is_slower(self):
        allowed = self.their_seconds + NOISE_SECONDS * len(self.ours)
        return self.our_seconds > max(SLOWER * self.their_seconds, allowed)

    def faults(self):
        for ours, theirs in zip(self.ours, self.theirs, strict=False):
            if fault := fault_of(ours, theirs):
                yield f"{fault}: {ours['name']}: {summary(ours)}; was {summary(theirs)}"
        if self.is_slower:
            ours, theirs = self.ours[-1], self.theirs[-1]
            yield (
                f"SLOWER: {ours['name']}: {self.our_seconds:.2f} s by {ours['method']}; "
                f"was {self.their_seconds:.2f} s by {theirs['method']}"
            )


def label(case):
    return " ".join(map(str, case))


def summary(answer):
    method = answer["method"] and f"by {answer['method']}"
    parts = answer["status"], answer["objective"], method, answer["message"][:200]
    return " ".join(str(part) for part in parts if part not in (None, ""))


def fault_of(ours, theirs):
    if ours["status"] == "error":
        return "ERROR"
    if theirs["status"] in PROOFS and ours["status"] != theirs["status"]:
        return "OTHER VERDICT" if ours["status"] in PROOFS else "PROOF LOST"
    if theirs["status"] not in CERTIFIED:
        return ""
    if ours["status"] not in CERTIFIED:
        return "POINT LOST"
    # A new proof may come with a better value than the other checkout's unproved one.
    if ours["status"] == theirs["status"] and not same_value(ours, theirs):
        return "OTHER VALUE"
    return ""


def same_value(ours, theirs):
    """Each value may be off by its tolerance. Reliabilities are compared by their hazards."""
    allowed = sum(max(SAME_VALUE, answer["tolerance"] or 0) for answer in (ours, theirs))
    if ours["status"] != "optimal":
        allowed = max(allowed, 1e-3)
    if ours["hazard"] and theirs["hazard"]:
        return abs(ours["hazard"] - theirs["hazard"]) <= allowed * theirs["hazard"]
    size = max(1, abs(theirs["objective"]))
    return abs(ours["objective"] - theirs["objective"]) <= allowed * size


def seconds(answers):
    return sum(answer["seconds"] for answer in answers)


def compare(case, here, there):
    theirs, ours = there.solve(case), here.solve(case)
    found = Comparison(ours, theirs, seconds(ours), seconds(theirs))
    for _ in range(REPEATS):
        if not found.is_slower or any(map(fault_of, ours, theirs)):
            break
        found.our_seconds = min(found.our_seconds, seconds(here.solve(case)))
        if found.is_slower:
            found.their_seconds = min(found.their_seconds, seconds(there.solve(case)))
    return found


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def report(name, comparisons, passes):
    """Print one line of the table, with this checkout's figures before the other's."""
    sides = [[a for c in comparisons for a in getattr(c, side)] for side in ("ours", "theirs")]
    proved = [sum(answer["status"] in PROOFS for answer in side) for side in sides]
    ours = sum(c.our_seconds for c in comparisons)
    theirs = sum(c.their_seconds for c in comparisons)
    ratios = [max(c.our_seconds, 1e-3) / max(c.their_seconds, 1e-3) for c in comparisons]
    cells = [len(sides[0]), "{} / {}".format(*proved), f"{ours:.2f} / {theirs:.2f}"]
    cells += [f"{statistics.geometric_mean(ratios):.2f}", f"{max(ratios):.2f}"]
    cells.append(sum(len(list(c.faults())) for c in comparisons))
    if passes:
        counts = [[a["passes"] for a in side if a.get("passes")] or [0] for side in sides]
        cells.append(" / ".join(f"{statistics.median(side):.1f}" for side in counts))
    row(name, *cells)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", type=Path, help="the folder of reference cases")
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES), metavar="TABLE")
    parser.add_argument("--match", default="", metavar="REGEX", help="only cases that match")
    parser.add_argument("--passes", action="store_true", help="count the reads of each constraint")
    parser.add_argument("--verbose", action="store_true", help="print a line for every case")
    parser.add_argument("--time-limit", type=float, default=60, help="wall-clock, for each solve")
    parser.epilog = f"The tables are {', '.join(TABLES)}."
    options = parser.parse_args()
    if not (options.other / "src" / "bimaint").is_dir():
        parser.error(f"{options.other} is not a checkout of bimaint")
    if not (options.cases / "maintenance").is_dir():
        parser.error(f"{options.cases} is not the folder of reference cases")
    return options


def main() -> int:
    options = arguments()
    here, there = Worker(Path(__file__).parents[1], options), Worker(options.other, options)
    columns = ["solves", "proved", "processor s", "mean ratio", "worst ratio", "faults"]
    if options.passes:
        columns.append("median passes")
    row("here / there", *columns)
    row("---", *["--:"] * len(columns))
    everything = []
    try:
        for table in options.only:
            comparisons = []
            for case in TABLES[table]:
                if re.search(options.match, label(case)):
                    comparisons.append(compare(case, here, there))
                    if options.verbose:
                        report(label(case), comparisons[-1:], options.passes)
            if comparisons:
                report(table, comparisons, options.passes)
            everything += comparisons
    finally:
        here.close()
        there.close()
    if not everything:
        sys.exit(f"no case matches {options.match!r}")
    report("all", everything, options.passes)
    faults = [fault for comparison in everything for fault in comparison.faults()]
    print("", *faults, "The gate fails." if faults else "The gate passes.", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
