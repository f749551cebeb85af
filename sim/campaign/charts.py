"""Plots of one run and of a campaign. Only this module needs the extra `plot`."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.printable import printable
from controller.site.model import Site
from sim.campaign.tally import Histogram, Tally
from sim.judging.rivals import OURS, TITLES, Contest

_COLOURS = dict(zip(TITLES, ("#0072b2", "#000000", "#999999", "#e69f00", "#d55e00", "#cc79a7", "#009e73"), strict=True))
_TITLE_CHARACTERS = 110
_STYLE = {"axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "grid.alpha": 0.25}


def _save(figure: Figure, title: str, path: Path) -> None:
    figure.suptitle(printable(title)[:_TITLE_CHARACTERS], parse_math=False)
    figure.savefig(path, dpi=110)


def plot_run(site: Site, contest: Contest, title: str, path: Path) -> None:
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(10, 8), layout="constrained")
        place, speed, bars = figure.subplots(3, sharex=True, height_ratios=(4, 2, 1.6))
        _motion(site, contest, place, speed)
        for row, (name, showing) in enumerate(contest.showings.items()):
            bars.fill_between(contest.t_s, row - 0.35, row + 0.35, where=showing.warning, color=_COLOURS[name], lw=0)
        bars.set_yticks(range(len(TITLES)), TITLES.values())
        bars.set(xlabel="Time (s)", xlim=(0, contest.t_s[-1] or 1), ylim=(len(TITLES) - 0.4, -0.6))
        bars.set_title("Warning on", loc="left", fontsize="medium")
        _save(figure, title, path)


def _motion(site: Site, contest: Contest, place: Axes, speed: Axes) -> None:
    outcome, warning = contest.outcome, contest.showings[OURS].warning
    shade = {"color": "#d55e00", "alpha": 0.1, "lw": 0, "transform": place.get_xaxis_transform()}
    place.fill_between(contest.t_s, 0, 1, where=warning.tolist(), label="Warning", **shade)  # type: ignore[arg-type]
    for number, truth in enumerate(outcome.truths):
        label = None if number else "Truth, head to tail"
        place.fill_between(truth.t_s, truth.head_m, truth.tail_m, color="#bbbbbb", lw=3, label=label)
        speed.plot(truth.t_s, truth.speed_mps * 3.6, color="#bbbbbb", lw=4)
    told = [(t_s, train["head_m"], train["speed_mps"]) for t_s, trains in outcome.seen.reports for train in trains]
    t_s, head_m, speed_mps = np.array(told, dtype=float).reshape(-1, 3).T
    place.plot(t_s, head_m, ".", ms=2, color=_COLOURS[OURS], label="Estimate of the axle nearest the road")
    speed.plot(t_s, speed_mps * 3.6, ".", ms=2, color=_COLOURS[OURS])
    for number, at_s in enumerate(outcome.score.faults.values()):
        place.axvline(at_s, color="#d55e00", ls=":", label=None if number else "Alarm")
    place.axhline(0, color="black", lw=0.8)
    low_m, high_m = min(t.sections[0].from_m for t in site.tracks), max(t.sections[-1].to_m for t in site.tracks)
    place.set(ylabel="Position from the road (m)", ylim=(low_m * 1.1, high_m * 1.1))
    place.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, markerscale=4)
    speed.set(ylabel="Speed (km/h)")


def plot_campaign(tally: Tally, minimums_s: set[float], title: str, path: Path) -> None:
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(11, 8), layout="constrained")
        (warning, closed), (position, speed) = figure.subplots(2, 2)
        for name, standing in tally.standings.items():
            _cumulative(warning, standing.warnings, name)
            _cumulative(closed, standing.closures, name)
        for number, minimum_s in enumerate(sorted(minimums_s)):
            warning.axvline(minimum_s, color="#d55e00", ls="--", lw=1, label=None if number else "Minimum warning")
        _cumulative(position, tally.position_errors, OURS)
        _cumulative(speed, tally.speed_errors, OURS)
        # The rare short warnings are what matters, so this share is on a log scale.
        warning.set(xlabel="Warning time (s)", ylabel="Share of passages with at most this", yscale="log")
        warning.set(xlim=(0, _reach(tally.standings[OURS].warnings, 0.9)), ylim=(0.5 / max(tally.passages, 1), 1.1))
        closed.set(xlabel="Road closed per train (s)", ylabel="Share of trains with at most this")
        closed.set_xlim(0, max(_reach(standing.closures, 0.9) for standing in tally.standings.values()))
        for axes, errors, label in (
            (position, tally.position_errors, "Our position error (m)"),
            (speed, tally.speed_errors, "Our speed error (m/s)"),
        ):
            axes.set(xlabel=label, ylabel="Share of reports with at most this", xlim=(0, _reach(errors, 0.95)))
            axes.axhline(0.95, color="black", ls=":", lw=1)
        figure.legend(*warning.get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
        _save(figure, title, path)


def _cumulative(axes: Axes, histogram: Histogram, name: str) -> None:
    if histogram.total:
        bins, counts = np.array(sorted(histogram.counts.items())).T
        values, shares = np.append(bins[0], bins) * histogram.step, np.append(1e-12, counts.cumsum() / histogram.total)
        axes.step(values, shares, where="post", color=_COLOURS[name], label=TITLES[name], zorder=2 + (name == OURS))


def _reach(histogram: Histogram, share: float) -> float:
    value = 1.6 * histogram.quantile(share)
    return value if 0 < value < np.inf else 100.0
