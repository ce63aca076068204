"""Fit lifetime distributions to a failure log, and estimate a mission's reliability."""

import argparse
from typing import TYPE_CHECKING

from bimaint.cli.options import add_format_arguments, add_log_arguments, log_options, number
from bimaint.cli.shared import add_json, emit, keep_inputs, naming, refuse
from bimaint.display import printable
from bimaint.errors import InputError

if TYPE_CHECKING:
    from bimaint.lifetime import LogFit, Ranking
    from bimaint.lifetime.results import Displayed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", metavar="LOG", help="a table of ages (time,failed) or of dates (installed,failed)")
    add("--mission", type=number, required=True, metavar="T", help="the length of the next run")
    add("--family", action="append", metavar="NAME", help="fit only this, or all; repeatable")
    add("--criterion", choices=("aic", "bic"), default="aic", help="to rank by; default: aic")
    add("--confidence", type=number, default=0.95, metavar="LEVEL", help="default: 0.95")
    add("--subsystem", metavar="NAME", help="fit only this subsystem of the log")
    add("--cumulative", action="store_const", const="events", dest="layout", help="--layout events")
    add_json(parser)
    add("--plot", metavar="FILE", help="write a probability plot (.png, .svg or .pdf)")

    add = parser.add_argument_group("further estimates").add_argument
    add("--poisson", action="store_true", help="rate, MTBF, chance of k failures, trend tests")
    add("--umvue", action="store_true", help="the unbiased estimate; needs uncensored lives")
    add(
        "--baseline",
        type=_baseline,
        metavar="G",
        help="for --umvue: lives are G^theta, with G such as weibull,scale=900,shape=1.5",
    )
    add(
        "--components",
        action="append",
        type=_components,
        metavar="[NAME=]N",
        help="the system's reliability with N in parallel, in all subsystems or in one; repeatable",
    )
    add_log_arguments(parser)
    add_format_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from bimaint.lifetime import system_reliability
    from bimaint.lifetime.plot import write_plot

    if not args.umvue:
        refuse(args, ["baseline"], "only with --umvue")
    fitted = _fit(args)
    with naming(args.log):
        further = {ranking.subsystem: _further(ranking, args) for ranking in fitted}
        system = system_reliability(fitted, _sizes(fitted, args)) if args.components else None
    if args.plot is not None:
        write_plot(fitted, args.plot)
    if args.json:
        fields = fitted.to_dict()
        for name, results in further.items():
            added = {key: result.to_dict() for key, result in results.items()}
            if name is not None:
                fields["subsystems"][name] |= added
            if len(further) == 1:
                fields |= added
        emit(fields | ({"system": system.to_dict()} if system else {}))
    else:
        parts = [part for r in fitted for part in (r, *further[r.subsystem].values())]
        assumed = "\n".join(f"Assumed: {printable(text)}." for text in fitted.assumptions)
        emit("\n\n".join(map(str, filter(None, [*parts, system, assumed]))))
    return 0 if all(ranking.best for ranking in fitted) else 1


def _fit(args: argparse.Namespace) -> "LogFit":
    from bimaint.lifetime import FAMILIES, fit_log
    from bimaint.lifetime.plot import check_plot
    from bimaint.lifetime.sample import of_subsystem, read_samples
    from bimaint.readers import read_log

    log = read_log(args.log, **log_options(args))
    with naming(args.log):
        if args.subsystem is not None:
            log = log[of_subsystem(read_samples(log), args.subsystem).subsystem == log["subsystem"]]
    if args.plot is not None:
        check_plot(args.plot, log["subsystem"].nunique() if "subsystem" in log else 1)
        keep_inputs(args.plot, args.log)
    families = args.family
    if families and "all" in families:
        families = [*FAMILIES, *(name for name in families if name != "all")]
    return fit_log(
        log, args.mission, families=families, criterion=args.criterion, confidence=args.confidence
    )


def _further(ranking: "Ranking", args: argparse.Namespace) -> "dict[str, Displayed]":
    from bimaint.lifetime import PoissonProcess, Umvue

    results: dict[str, Displayed] = {}
    if args.poisson:
        results["poisson"] = PoissonProcess(ranking._sample, args.mission, args.confidence)
    if args.umvue:
        results["umvue"] = Umvue(ranking._sample, args.mission, args.baseline, args.confidence)
    for result in results.values():
        result.assumptions = ()  # the fit above states them
    return results


def _sizes(fitted: "LogFit", args: argparse.Namespace) -> int | dict[str, int]:
    """A bare number holds for the subsystems that are not named."""
    sizes: dict[str, int] = dict(args.components)
    if len(sizes) < len(args.components):
        raise InputError("--components: a number is given twice for the same subsystems")
    if (rest := sizes.pop("", None)) is None:
        return sizes
    return {r.subsystem: rest for r in fitted if r.subsystem} | sizes if sizes else rest


def _components(text: str) -> tuple[str, int]:
    name, _, count = text.rpartition("=")
    try:
        return name.strip(), int(count)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected 3 or pumps=3, not {text!r}") from None


def _baseline(text: str) -> tuple[str, dict[str, float]]:
    family, *entries = text.replace(" ", "").split(",")
    pairs = dict(entry.partition("=")[::2] for entry in entries)
    if len(pairs) < len(entries) or not all(pairs.values()):
        example = "weibull,scale=900,shape=1.5"
        raise argparse.ArgumentTypeError(f"expected the like of {example}, not {text!r}")
    return family, {name: number(value) for name, value in pairs.items()}
