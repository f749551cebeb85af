"""`crossing-sim`."""

from controller.launch import launch

COMMANDS = {
    "demo": "watch the real controller work a crossing on simulated track",
    "run": "run one scenario in virtual time and print a verdict",
    "rig": "play a scenario in real time to a controller under test, and judge it",
    "campaign": "run many random passages, beside four rival controllers",
    "fast": "search many random stories for a fault in the vital kernel, with no circuit solver",
    "worst": "search for the driver who gets the shortest warning",
    "study": "compute one of the track-circuit design studies",
}


def main() -> int:
    return launch("crossing-sim", "Simulated track for the level-crossing controller.", "sim.commands", COMMANDS)


if __name__ == "__main__":
    raise SystemExit(main())
