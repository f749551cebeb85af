import pytest

from hardware.errors import InputError
from sim.plant.scenario import load_scenario
from sim.plant.speed_csv import read_speeds
from sim.plant.world import World

TRAIN = "[[trains]]\nspeed_kmh = 60\n"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[[trains]]\nsped_kmh = 60", r"trains\[0\].sped_kmh: unknown key; did you mean speed_kmh"),
        ("[[trains]]\nspeed_kmh = 'fast'", r"trains\[0\].speed_kmh"),
        ("[[trains]]", r"trains\[0\]: give either speed_kmh or speed_csv"),
        ("seed = 1\n[[trains]\n", "line 2"),
        ("", "nothing happens"),
        ("format = 2", "format"),
        ("expect = ['wins']", r"expect\[0\]"),
        ("[conditions]\nnoise = nan", "conditions.noise"),
        ("[conditions]\ncode_cycle_s = 2", "conditions.code_cycle_s: the cycle must be 1.6 or 1.86"),
        (TRAIN + "track = '9'", r"trains\[0\].track: .* no track '9'"),
        (TRAIN + "plan = [{ hold_s = 1, to_kmh = 5 }]", r"trains\[0\].plan\[0\]: give exactly one"),
        (TRAIN + "plan = [{ flat_out = true, rate_mps2 = 1 }]", r"plan\[0\]: rate_mps2 goes with"),
        (TRAIN + "plan = [{ hold_s = 1 }, { stop_at_m = -1400 }]", r"trains\[0\]: plan\[1\]: .*brake harder"),
        (TRAIN + "vehicles = [{ length_m = 5, axles_m = [9] }]", r"vehicles\[0\]: axles_m"),
        ("[[trains]]\nspeed_csv = 'gone.csv'", "gone.csv: cannot be read"),
        ('[[trains]]\nspeed_csv = ""', r"trains\[0\].speed_csv"),
        ('[[trains]]\nspeed_csv = "a\\u0000"', r"trains\[0\].speed_csv"),
        ("[[obstacles]]\nat_m = 5\ntrack = '9'", r"obstacles\[0\].track: .* no track '9'"),
        ("[[restarts]]\nat_s = 6\n[[restarts]]\nat_s = 5", "restarts: the controller is still down at 6 s"),
        ("[[faults]]\nkind = 'gremlins'", r"faults\[0\].kind"),
        ("[[faults]]\nkind = 'probe-open'\non = ['A1']", r"faults\[0\].on: .* no probe 'A1'"),
        ("[[faults]]\nkind = 'link-noisy'\namount = 10", r"faults\[0\]: amount is a share"),
        ("[[faults]]\nkind = 'link-silent'\namount = 10", r"faults\[0\]: link-silent takes no amount"),
    ],
)
def test_bad_scenario_names_the_key_or_line(site, tmp_path, text, named):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=named):
        World(site, load_scenario(tmp_path / "bad.toml", site))


@pytest.mark.parametrize(
    "data",
    [
        b"t_s,speed_mps\n0,10.5\n0.5,12\n",
        b"\xef\xbb\xbft_s;speed_mps\r\n0;10,5\r\n\r\n;\r\n0,5;12\r\n",
        b'Run 7\n\n"T_s","Speed mps",\n"100","10,5",\n"100,5","12",\n',
        "speed_kmh\tt_s\tnote\n37.8\t0\tx\n43.2\t0.5\t\n".encode("utf-16"),
    ],
)
def test_speed_csv_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "run.csv").write_bytes(data)
    assert read_speeds(tmp_path / "run.csv") == [(0, pytest.approx(10.5)), (0.5, pytest.approx(12))]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("time,speed\n0,1\n1,2", "line 1: no header"),
        ("t_s,speed_mps\n0,1\n\n1,fast", "line 4: speed_mps is 'fast'"),
        ("t_s,speed_mps\n0,1\n#REF!,2\n2,3", "line 3: t_s"),
        ("t_s,speed_mps\n0,1\n1,nan", "line 3: speed_mps"),
        ("t_s,speed_mps\n0,1\n1", "line 3: speed_mps"),
        ("t_s,speed_mps\n1,1\n1,2", "line 3: t_s 1 does not follow"),
        ("t_s,speed_mps\n0,10,5\n1,2", "line 2: more values than columns"),
        ("t_s,speed_mps\n0,1\n1,500", "line 3: .* check the unit"),
        ("t_s,speed_mps\n0,1\n1e300,2", "line 3: t_s .* more than 86400 s"),
        ("t_s,speed_mps\n0,1", "at least two rows"),
    ],
)
def test_bad_speed_csv_names_the_line(tmp_path, text, named):
    (tmp_path / "run.csv").write_text(text)
    with pytest.raises(InputError, match=f"run.csv: .*{named}"):
        read_speeds(tmp_path / "run.csv")


def test_train_follows_the_csv_beside_its_scenario(site, tmp_path):
    (tmp_path / "run.csv").write_text("t_s,speed_mps\n0,5\n5,20\n25,10\n")
    (tmp_path / "s.toml").write_text("[[trains]]\nspeed_csv = 'run.csv'\ncsv_from_s = 5\nstart_m = -1000")
    (truth,) = World(site, load_scenario(tmp_path / "s.toml", site)).truths()
    assert truth.speed_mps[[0, 100, 300]] == pytest.approx([20, 15, 10])
    assert truth.head_m[200] == pytest.approx(-700)
