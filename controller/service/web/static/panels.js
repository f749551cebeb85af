// Everything on the page but the track. Each state has a word or a shape as well as a colour.

import { byId, capital, duration, html, kmh, show } from "./dom.js";

const MARKS = { good: "✓", notice: "▲", fault: "✕", plain: "?" };
const VERDICTS = { ok: ["good", "OK"], long: ["notice", "Long"], short: ["fault", "SHORT"], unknown: ["plain", "Unknown"] };
const NO_BROKER = {
  code: "no broker",
  level: "fault",
  meaning: "The controller cannot reach its broker, so no command reaches the lights.",
  response: "Keeps trying, while the signal head warns by itself",
  action: "Check that the broker runs, its address and the credentials.",
};
const [WETTEST, DRIEST] = [0.3, 100];

const tag = (kind, text) => html("span", { class: `tag ${kind}` }, `${MARKS[kind]} ${text}`);
const fact = (name, value) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
const count = (number, noun) => number > 0 && `${number} ${noun}${number > 1 ? "s" : ""}`;
const seconds = (value) => (value === null ? "–" : `${value.toFixed(1)} s`);

export function drawPanels(layout, state) {
  const alarms = state.connected ? state.alarms : [NO_BROKER, ...state.alarms];
  show("site", layout.id);
  byId("shadow").hidden = !layout.shadow;
  signals(state);
  condition(state, alarms);
  byId("alarm-card").hidden = !alarms.length;
  show("alarms", alarms.map(alarm));
  show("trains", state.trains.length ? state.trains.map(train) : html("p", { class: "quiet" }, "No train is known."));
  show("health", state.health.tracks.map((track) => trackHealth(track, alarms, layout.tracks.length > 1)));
  show("passages", passages(layout, state.passages));
}

function signals({ command, head, unchanged_s }) {
  const told = (key) => (!head || head[key] === command[key] ? command[key] : `${head[key]} (told ${command[key]})`);
  Object.assign(byId("signal").dataset, { lights: (head ?? command).lights, barriers: (head ?? command).barriers });
  show("reason", command.warning ? capital(command.reason) : "No train needs the warning");
  show(
    "outputs",
    fact(command.warning ? "Closed for" : "Open for", duration(unchanged_s)),
    fact(head ? "Lights" : "Lights told", told("lights")),
    fact(head ? "Barriers" : "Barriers told", told("barriers")),
    fact("Bell", command.bell ? "ringing" : "off"),
    "preempt" in command && fact("Traffic lights", command.preempt ? "pre-empted" : "free"),
  );
}

function condition(state, alarms) {
  const faults = alarms.filter((each) => each.level === "fault").length;
  const kind = faults ? "fault" : alarms.length ? "notice" : "good";
  const words = [count(faults, "fault"), count(alarms.length - faults, "notice")].filter(Boolean).join(", ");
  const probes = state.health.tracks.flatMap((track) => track.probes);
  const links = state.health.links;
  const loss = Math.max(...links.map((link) => link.loss));
  byId("condition").dataset.kind = kind;
  show(
    "condition",
    html("h2", {}, `${MARKS[kind]} ${words || "Healthy"}`),
    html("p", {}, alarms.length ? html("a", { href: "#alarm-card" }, "See what to do") : "No alarms"),
    html(
      "dl",
      {},
      fact("Units heard", `${links.filter((link) => !link.silent).length} of ${links.length}`),
      fact("Frames lost", `${(loss * 100).toFixed(0)}%`),
      fact("Probes used", `${probes.filter((probe) => !probe.fault).length} of ${probes.length}`),
    ),
  );
}

function alarm({ code, level, subject, meaning, response, action }) {
  return html(
    "li",
    { class: level },
    html("h3", {}, tag(level, capital(level)), html("span", {}, subject ? `${code}: ${subject}` : code)),
    html("p", {}, meaning, " ", html("span", { class: "quiet" }, `Controller: ${response.toLowerCase()}.`)),
    html("p", {}, html("strong", {}, "What to do: "), action),
  );
}

function train({ id, track, state, head_m, sigma_m, speed_mps, eta_s }) {
  const place = head_m === null ? "not measured" : `${Math.abs(head_m).toFixed(0)} ± ${Math.ceil(2 * sigma_m)} m`;
  return html(
    "dl",
    { class: `train-facts ${state}` },
    fact(`Train ${id}, track ${track}`, state === "lost" ? "✕ Lost" : capital(state)),
    fact("Distance", state === "crossing" ? "on the road" : place),
    fact("Speed", kmh(speed_mps)),
    fact("Time to road", eta_s === null ? "–" : duration(eta_s)),
  );
}

function trackHealth(track, alarms, named) {
  const troubled = (id, codes) => alarms.find((each) => each.subject === id && codes.includes(each.code));
  const columns = track.sections.map(({ id, ballast_ohm_km: ballast, bond_ohm: bond }) => {
    const trouble = troubled(id, ["ballast-low", "bond-rising", "rail-broken", "joint-failed", "part-open"]);
    const bar = html("i");
    const share = ballast === null ? 0 : Math.log(ballast / WETTEST) / Math.log(DRIEST / WETTEST);
    bar.style.height = `${Math.round(Math.max(share, 0.04) * 52)}px`;
    const value = ballast === null ? "–" : ballast.toFixed(ballast < 9.95 ? 1 : 0);
    const about = { class: trouble?.level ?? "", title: `${id}: bond ${bond?.toFixed(2) ?? "unknown"} Ω` };
    return html("li", about, html("b", {}, trouble && MARKS[trouble.level], value), bar, html("span", {}, id));
  });
  const bars = html("ul", { class: "ballast" }, columns);
  const letters = Math.min(Math.max(...track.sections.map(({ id }) => id.length)), 10);
  bars.style.setProperty("--column", `${Math.max(letters * 10, 24)}px`);
  const probes = track.probes.map(({ id, fault }) => (fault ? tag("fault", `${id} ${fault}`) : tag("good", id)));
  const level = track.ballast_ohm_km === null ? "not learned" : `${track.ballast_ohm_km.toPrecision(3)} Ω·km`;
  return [
    html("h3", {}, named && `Track ${track.id}: `, `Ballast ${level} `, html("span", { class: "quiet" }, "(wet is low)")),
    bars,
    html("p", { class: "probes" }, probes.length ? probes : "This track has no probes."),
  ];
}

function passages(layout, list) {
  const { minimum_s, target_s } = layout.warning;
  const promise = html("p", { class: "quiet" }, `The minimum warning is ${minimum_s} s and the target ${target_s} s.`);
  if (!list.length) return [html("p", {}, "No train has passed since the controller started."), promise];
  const cells = (kind, values) => html("tr", {}, values.map((value) => html(kind, {}, value)));
  const rows = list.map((passage) =>
    cells("td", [
      new Date((passage.time_s - (passage.arrived_ago_s ?? 0)) * 1000).toLocaleString("en-GB", {
        weekday: "short",
        hour: "2-digit",
        minute: "2-digit",
      }),
      `${passage.track} ${passage.direction > 0 ? "→" : "←"}`,
      kmh(passage.speed_mps),
      [html("b", {}, seconds(passage.warning_s)), " ", tag(...VERDICTS[passage.verdict])],
      duration(passage.closed_s),
    ]),
  );
  const head = html("thead", {}, cells("th", ["When", "Track", "Speed", "Warning", "Closed"]));
  return [html("table", {}, head, html("tbody", {}, rows)), promise];
}
