"""A story step by step, for whoever must find out why it fails."""

from controller.vital.proof import Fix
from sim.campaign.fast.cabinet import Cabinet
from sim.campaign.fast.scene import Scene


def step_text(scene: Scene, frame: int, cabinet: Cabinet, fixes: list[Fix]) -> str:
    """Trains and fixes are on the site's axis. A mark counts from the road's edge, and is negative before it."""
    t_s, track, ids = float(scene.t_s[frame]), cabinet.track, [section.id for section in scene.track.sections]
    trains = [f"{t.head_m[frame]:.1f}/{t.tail_m[frame]:.1f} at {t.speed_mps[frame]:.1f}" for t in scene.truths]
    runs = []
    for run in track.runs:
        mark = track.mark(t_s, run)
        place = ids[run.first] + f"-{ids[run.last]}" * (run.first != run.last)
        runs.append(f"{place} {run.state}" + (f" mark {mark.at_m:.1f} at {mark.speed_mps:.1f}" if mark else ""))
    columns = (
        f"{t_s:6.1f} {''.join('#' if down else '.' for down in scene.down[frame])}",
        "warn" if cabinet.kernel.reason(t_s) else "open",
        ", ".join(trains),
        " ".join(f"{fix.at_m:.1f}>" if fix.facing > 0 else f"<{fix.at_m:.1f}" for fix in fixes),
        ", ".join(runs),
    )
    return " | ".join(columns)
