"""The demo as a person sees it: a moving picture on a terminal, and a plain log anywhere else."""

import math
from collections.abc import Iterator, Sequence

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from sim.demo.scene import Scene, Sighting
from sim.judging.scoring import Score, percentile_95
from sim.judging.spells import UNCOUNTED_S

_ROW_S = 2.0
_LABEL_WIDTH = 10


def _cells(sighting: Sighting) -> tuple[str, str, str, str, str]:
    """True and estimated position, true and estimated speed, and time to the road."""

    def shown(value: float | None, form: str, scale: float = 1) -> str:
        return "-" if value is None else form.format(value * scale)

    report = sighting.report
    spread = "" if report.get("sigma_m") is None else f" +/-{report['sigma_m']:.1f}"
    return (
        shown(sighting.true_m, "{:.1f} m"),
        shown(report.get("head_m"), "{:.1f} m") + spread,
        shown(sighting.true_mps, "{:.1f} km/h", 3.6),
        shown(report.get("speed_mps"), "{:.1f} km/h", 3.6),
        shown(report.get("eta_s"), "{:.0f} s"),
    )


class Log:
    """A row every two seconds, and a line for each change."""

    _ROW = "{:>7}  {:>10}  {:>17}  {:>11}  {:>11}  {:>6}  {}"

    def __init__(self) -> None:
        self._due_s = 0.0
        self._said = {"fixed": "a fixed-distance crossing would be open", "alarms": "alarms: none"}
        print(self._ROW.format("time", "truth", "estimate", "true speed", "estimate", "due in", "road"), flush=True)

    def show(self, scene: Scene) -> None:
        time = f"{scene.now_s:.1f} s"
        news = {
            "warning": f"warning on: {scene.reason}" if scene.warning else "warning off",
            "signals": scene.signals,
            "fixed": f"a fixed-distance crossing would {'close now' if scene.fixed_warning else 'be open'}",
            "alarms": f"alarms: {', '.join(scene.alarms) or 'none'}",
        }
        for key, line in news.items():
            if self._said.get(key) != line:
                print(f"{time:>7}  * {line}", flush=True)
        self._said = news
        if scene.now_s >= self._due_s:
            self._due_s = (scene.now_s // _ROW_S + 1) * _ROW_S
            for sighting in scene.sightings() or [Sighting()]:
                print(self._ROW.format(time, *_cells(sighting), "closed" if scene.warning else "open"), flush=True)

    def close(self) -> None:
        return


class Picture:
    def __init__(self, console: Console) -> None:
        self._live = Live(console=console, auto_refresh=False)
        self._live.start()

    def show(self, scene: Scene) -> None:
        sightings = scene.sightings()
        strips = _strips(scene, sightings, max(min(self._live.console.width, 130) - _LABEL_WIDTH - 1, 10))
        self._live.update(Group(*strips, "", _figures(sightings), "", _state(scene)), refresh=True)

    def close(self) -> None:
        self._live.stop()


def _strips(scene: Scene, sightings: Sequence[Sighting], width: int) -> Iterator[Text]:
    """The track from end to end, twice: as it is, and as the controller sees it."""
    track = scene.site.tracks[0]
    low_m, high_m = track.sections[0].from_m, track.sections[-1].to_m

    def column(at_m: float) -> int:
        return math.floor((at_m - low_m) / (high_m - low_m) * (width - 1) + 0.5)

    def strip(label: str, spans_m: list[tuple[float, float]], style: str) -> Text:
        cells = [("─", "dim")] * width
        for section in track.sections:
            cells[column(section.from_m)] = cells[column(section.to_m)] = ("┴", "dim")
        cells[column(0)] = ("╫", "bold red" if scene.warning else "bold green")
        for from_m, to_m in spans_m:
            for index in range(max(column(from_m), 0), min(column(to_m) + 1, width)):
                cells[index] = ("█", style)
        return Text.assemble(label.ljust(_LABEL_WIDTH), *cells, no_wrap=True)

    left = f"{low_m:.0f} m".ljust(column(0) - 2) + "road"
    yield Text(" " * _LABEL_WIDTH + left + f"{high_m:.0f} m".rjust(width - len(left)), "dim", no_wrap=True)
    yield strip("Truth", [sighting.extent_m for sighting in sightings if sighting.extent_m], "yellow")
    heads_m = [sighting.report.get("head_m") for sighting in sightings]
    yield strip("Estimate", [(at_m, at_m) for at_m in heads_m if at_m is not None], "cyan")


def _figures(sightings: Sequence[Sighting]) -> RenderableType:
    table = Table(box=None, pad_edge=False)
    table.add_column("", width=_LABEL_WIDTH - 2)
    table.add_column("position", width=18)
    table.add_column("speed", width=12)
    table.add_column("due in")
    for sighting in sightings or [Sighting()]:
        true_m, told_m, true_speed, told_speed, due = _cells(sighting)
        table.add_row("Truth", true_m, true_speed, "", style="yellow")
        table.add_row("Estimate", told_m, told_speed, due, style="cyan")
    return table


def _state(scene: Scene) -> RenderableType:
    flashing = scene.latest.get("head", {}).get("lights") == "flashing"
    lamps = Text(("● ○", "○ ●")[int(scene.now_s * 2) % 2], "bold red") if flashing else Text("○ ○", "dim")
    road = Text.assemble(("CLOSED", "bold red"), f": {scene.reason}") if scene.warning else Text("OPEN", "bold green")
    table = Table.grid()
    table.add_column(width=_LABEL_WIDTH)
    table.add_column(no_wrap=True)
    table.add_row("Road", road)
    table.add_row("Signals", Text.assemble(lamps, f"  {scene.signals}"))
    table.add_row("Compare", f"a fixed-distance crossing would be {'CLOSED' if scene.fixed_warning else 'open'}")
    table.add_row("Alarms", Text(", ".join(scene.alarms) or "none"))
    table.add_row("Time", f"{scene.now_s:.0f} of {scene.duration_s:.0f} s")
    return table


def open_view() -> Log | Picture:
    console = Console(highlight=False)
    drawable = console.file.isatty() and console.is_interactive and console.encoding.startswith("utf")
    return Picture(console) if drawable else Log()


def summary(result: Score) -> Iterator[str]:
    given = ", ".join(f"{warning_s:.1f} s" for warning_s in result.warnings_s) or "no train reached the road"
    yield f"Warning given:    {given} (at least {result.minimum_s:g} s is promised)"
    yield f"Road closed:      {result.closed_s:.1f} s, not counting the first {UNCOUNTED_S:g} s of start-up"
    yield f"Fixed distance:   {result.fixed_s:.1f} s would have been needed"
    saved_s = result.fixed_s - result.closed_s
    if saved_s > 0:
        yield f"Road time saved:  {saved_s:.1f} s ({saved_s / result.fixed_s:.0%}); slower trains save more"
    else:
        yield f"Road time saved:  none; the road was closed {-saved_s:.1f} s longer"
    if math.isfinite(error_m := percentile_95(result.position_errors_m)):
        yield f"Position error:   within {error_m:.1f} m for 95% of the approach"
    if result.faults:
        yield f"Faults raised:    {', '.join(result.faults)}"
