"""The page in headless Chromium, served by the real service."""

import re
import shutil
import signal
from itertools import pairwise

import pytest
from playwright.sync_api import expect, sync_playwright

from controller.loading import load_site
from sim.plant.scenario import Scenario
from tests.monitoring import HOSTILE, write_short_site
from tests.parts import CROSSING, DOUBLE_TRACK, PtyUnit, free_port, wait_for

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run"]
FLAGS += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
ARROW = "document.querySelector('.train .body')"
PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1200, "height": 800}


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=45_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        # With no animation the browser takes little processor time from the service, whose clock is real.
        page = browser.new_page(viewport=DESKTOP, reduced_motion="reduce")
        page.requested, page.troubles = [], []
        page.on("request", lambda request: page.requested.append(request.url))
        page.on("pageerror", lambda error: page.troubles.append(error))
        page.on("dialog", lambda dialog: page.troubles.append(dialog.message))
        yield page
        browser.close()
    assert page.troubles == []


def serve(programs, broker, site_path, port, units, *flags):
    ports = [f"--port={name}={path}" for name, path in units.items()]
    service = programs.start(*CROSSING, "run", site_path, "--broker", broker.url, "--http", port, *ports, *flags)
    wait_for(lambda: "serving the page" in service.log, 60)
    return service


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def tip_x(page):
    return wait_for(lambda: page.evaluate(f"{ARROW} && {ARROW}.getBBox().x + {ARROW}.getBBox().width"))


def test_page_follows_a_whole_passage_and_a_lost_connection(page, programs, broker, tmp_path):
    site_path, port = write_short_site(tmp_path / "site.toml"), free_port()
    train = {"speed_kmh": 70, "enters_s": 10, "consist": "locomotive"}
    fault = {"kind": "probe-missing", "on": ["<i>b3"], "at_s": 38}
    unit = PtyUnit(programs, load_site(site_path), Scenario(duration_s=150, trains=[train], faults=[fault]))
    service = serve(programs, broker, site_path, port, {"U1": unit.port})
    page.goto(f"http://127.0.0.1:{port}/")
    state, stale = page.locator("#road-state"), page.locator("#stale")

    expect(page.locator("#reason")).to_have_text("Unit-silent: U1")
    expect(state).to_have_text("Road closed")
    expect(page.locator(".section.unknown")).to_have_count(5)
    unit.start()
    expect(state).to_have_text("Road open")
    expect(page.locator("h1")).to_have_text(HOSTILE)
    widths = page.locator(".section rect").evaluate_all("bars => bars.map(bar => bar.getBBox().width + 1.5)")
    assert [width / widths[2] for width in widths] == pytest.approx([7, 4.5, 1, 4.5, 7], rel=0.01)

    expect(page.locator("#reason")).to_contain_text("Track =1+<u>: a train could arrive")
    expect(state).to_have_text("Road closed")
    expect(page.locator("#trains")).to_contain_text(re.compile(r"Approaching.*\d+ ± \d+ m.*(6\d|7\d) km/h.*road\d+ s"))
    expect(page.locator("#signal")).to_have_attribute("data-barriers", "down")
    tips = [tip_x(page)]
    for section in ("A1", "B1"):
        expect(page.locator(f".section.occupied[data-id={section}]")).to_be_visible()
        tips.append(tip_x(page))
    assert all(earlier <= later for earlier, later in pairwise(tips))
    assert tips[0] < tips[-1]

    expect(page.locator("#passages tbody tr")).to_contain_text(re.compile(r"km/h\d\d\.\d s . (OK|Long)"))
    expect(state).to_have_text("Road open")
    expect(page.locator("#alarms")).to_contain_text(re.compile("probe-silent: <i>b3.*What to do: Check its channel"))
    expect(page.locator("#condition")).to_contain_text(re.compile(r"✕ \d fault"))
    expect(page.locator("#health")).to_contain_text(re.compile(r"Ballast [\d.]+ Ω·km.*✕ <i>b3 probe-silent"))
    assert page.locator("main :is(img, u), h1 span *, #alarms i").count() == 0
    page.set_viewport_size(PHONE)
    wait_for(lambda: fits(page))

    service.send_signal(signal.SIGSTOP)
    expect(stale).to_contain_text("NO LIVE DATA")
    expect(stale).to_be_in_viewport()
    expect(state).to_have_text("State unknown")
    expect(page).to_have_title(re.compile("^NO LIVE DATA"))
    service.send_signal(signal.SIGCONT)
    expect(stale).to_be_hidden()

    service.terminate()
    assert service.wait(20) == 0
    expect(stale).to_be_visible()

    # It comes back with another layout, in shadow mode and with no broker, and the page follows without a reload.
    broker.process.kill()
    missing = {unit.id: tmp_path / unit.id for unit in load_site(DOUBLE_TRACK).units}
    fittings = "joints_m = [-200, 200]\nacross = [{ at_m = 100, to_m = 180, every_m = 40, uf = 22 }]\nprobes = ["
    fittings = f'switches = [{{ id = "<b>W", at_m = 600, speed_kmh = 25, leads = "away" }}]\n{fittings}'
    site_path.write_text(DOUBLE_TRACK.read_text().replace("probes = [", fittings, 1))
    serve(programs, broker, site_path, port, missing, "--shadow")
    expect(stale).to_be_hidden()
    expect(state).to_have_text("Would be closed")
    expect(page.locator("#track .joint")).to_have_count(2)
    expect(page.locator("#track .part title").last).to_have_text("Across the rails at 180 m")
    expect(page.locator("#track .switch title")).to_have_text("Switch <b>W at 600 m")
    expect(page.locator(".track-name")).to_have_count(2)
    expect(page.locator("#alarms")).to_contain_text("no broker")
    assert fits(page)
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in page.requested)
