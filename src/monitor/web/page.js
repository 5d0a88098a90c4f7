// Fetches the figures once a second and draws them. What the reader has chosen is kept after the # of
// the address, so that a view can be sent to someone else.

import { HeatMap, clock, drawHistory, element, number, percent } from "./charts.js";

const HEALTHS = ["failing", "unknown", "losing", "clean", "idle"];
const PLACES = { within: "", before: " before the first tap", after: " after the last tap" };
const CONTROLS = ["filter", "search", "group"];

const find = (selector) => document.querySelector(selector);
const chosen = (key) => new URLSearchParams(location.hash.slice(1)).get(key) ?? "";
const words = (name) => name.replaceAll("_", " ");
const count = (n, thing) => `${number(n)} ${thing}${n === 1 ? "" : "s"}`;
const cell = (content, className = "") => element("td", { className }, content);
const badge = (health, text = health) => element("span", { className: `health ${health}` }, text);
const reasonText = ({ packets, host, place, cause, reason, expected }) =>
  `${number(packets)} on ${host}${PLACES[place]}: ${cause} (${reason})${expected ? ", expected" : ""}`;

const heatMap = new HeatMap(find("#map svg"));
const limits = { segments: 10, victims: 20, outside: 10 };
let latestRound = 0;
let timer;

// The present view's address, with one choice changed.
function linkWith(key, value) {
  const choices = new URLSearchParams(location.hash.slice(1));
  if (value) choices.set(key, value);
  else choices.delete(key);
  return `#${choices}`;
}

const segmentLink = (name) => element("a", { href: linkWith("segment", name) }, name);

// Rows that have not changed stay, and so do all while the reader has text selected in them.
function fill(section, rows, total, note) {
  const body = find(`#${section} tbody`);
  const selection = getSelection();
  if (selection.isCollapsed || !body.contains(selection.anchorNode)) {
    rows.forEach((row, index) => {
      const old = body.children[index];
      if (!old) body.append(row);
      else if (!old.isEqualNode(row)) old.replaceWith(row);
    });
    while (body.children.length > rows.length) body.lastChild.remove();
  }
  const hasMore = total > limits[section];
  find(`#${section} .more`).hidden = !hasMore;
  find(`#${section} .note`).textContent = `${hasMore ? `${number(limits[section])} of ${number(total)} shown. ` : ""}${note}`;
}

function drawSummary(segments) {
  const counts = HEALTHS.map((health) => [health, segments.filter((it) => it.health === health).length]);
  const present = counts.filter(([, n]) => n > 0);
  find("#counts").replaceChildren(...present.map(([health, n]) => badge(health, `${number(n)} ${health}`)));
  const measured = segments.filter((segment) => segment.measured).length;
  find("#summary").textContent = `${number(measured)} of ${number(segments.length)} segments measured`;
  document.title = `${present.map(([health, n]) => `${n} ${health}`)[0]} · dropsketch`;
}

function drawStale(segments) {
  const times = segments.map((segment) => segment.stale_since).filter(Boolean).sort();
  find("#stale").hidden = !times.length;
  if (!times.length) return;
  find("#stale").textContent = times.length === segments.length
    ? `These figures are stale. Nothing has been reported since ${clock(times.at(-1))}, most likely because nobody reads the output of watch.`
    : `The figures of ${count(times.length, "segment")} are stale, the oldest since ${clock(times[0])}.`;
}

function drawSegments(segments, shown) {
  const filter = chosen("filter").toLowerCase().split(/\s+/);
  const text = ({ name, health, state }) => `${name} ${health} ${state}`.toLowerCase();
  const matching = segments.filter((segment) => filter.every((word) => text(segment).includes(word)));
  const rows = matching.slice(0, limits.segments).map((segment) =>
    element("tr", { className: segment.name === shown ? "chosen" : "" },
      cell(segmentLink(segment.name)),
      cell(badge(segment.health)),
      cell(percent(segment.loss_rate), "figure"),
      cell(number(segment.lost), "figure wide"),
      cell(percent(segment.dropped ? segment.drop_rate : null), "figure dropped"),
      cell(segment.state === "ok" ? "measured" : words(segment.state), segment.measured ? "" : "unknown")));
  find("#segments").classList.toggle("has-drops", segments.some((segment) => segment.dropped));
  fill("segments", rows, matching.length, matching.length ? "" : "No segment matches.");

  const links = segments.filter((segment) => segment.ends);
  find("#map").hidden = links.length < 2;
  if (links.length >= 2) heatMap.draw(links, shown, (name) => linkWith("segment", name));
}

function drawSegment(segment, capacity) {
  const part = (selector) => find(`#segment ${selector}`);
  part("h2").textContent = segment.name;
  part(".health").replaceWith(badge(segment.health));
  const rates = [
    segment.loss_rate !== null && `${percent(segment.loss_rate)} lost`,
    segment.drop_rate && `${percent(segment.drop_rate)} dropped`,
  ];
  part(".rate").textContent = rates.filter(Boolean).join(", ");
  part(".route").textContent = `Taps ${segment.upstream.join(" + ")} → ${segment.downstream.join(" + ")}`;
  const gained = segment.gained_packets ? `, and ${number(segment.gained_packets)} gained` : "";
  const dropped = segment.dropped_packets ? ` Hosts dropped ${number(segment.dropped_packets)} outside the taps.` : "";
  part(".total").textContent = `Since the start, ${number(segment.lost_packets)} lost of ${number(segment.packets)}${gained}.${dropped}`;
  const remarks = [
    segment.detail && `${words(segment.state)}: ${segment.detail}`,
    segment.hint && `Hint: ${segment.hint}`,
    ...segment.drops_outside.filter((drop) => !drop.expected).slice(0, 3).map((drop) => `Dropped ${reasonText(drop)}`),
    segment.health === "unknown" && segment.healthy && "A recent gap, gain or incomplete report leaves room for loss.",
    segment.premarked_packets && `${count(segment.premarked_packets, "packet")} came with the colour bit already set.`,
  ];
  part(".remarks").replaceChildren(...remarks.filter(Boolean).map((text) => element("p", {}, text)));
  drawHistory(part(".chart"), segment.history);
  part(".latest").textContent = segment.history.length ? clock(segment.history.at(-1).time) : "";
  part("meter").value = segment.load;
  const sample = segment.sample_one_in > 1 ? `, counting 1 flow in ${number(segment.sample_one_in)}` : "";
  part(".capacity span").textContent = `${Math.round(100 * segment.load)}% of room for ${number(capacity)} victims an epoch${sample}`;
}

function flowRows({ segments, source, destination, protocol, flows, lost, gained, drops }) {
  const loss = [lost && number(lost), gained && `${number(gained)} gained`].filter(Boolean).join(", ");
  const spread = !flows ? " in unlisted flows" : flows > segments.length ? ` in ${count(flows, "flow")}` : "";
  const row = element("tr", {},
    cell(source), cell(destination), cell(protocol),
    cell(segments.length > 1 ? count(segments.length, "segment") : segmentLink(segments[0])),
    cell(`${loss}${spread}`, "figure"));
  const reasons = drops.map((drop) => element("div", { className: drop.expected ? "expected" : "" }, reasonText(drop)));
  return drops.length ? [row, element("tr", { className: "reasons" }, element("td", { colSpan: 5 }, ...reasons))] : [row];
}

function drawVictims(victims, outside, only, isAllMeasured) {
  Object.assign(find(".only"), { hidden: !only, textContent: `Only ${only} ✕`, title: "Show all segments" });
  const notes = [
    !victims.total && (chosen("search") ? "None matches." : "None is listed."),
    victims.partial && "Some of these reports list only part of their victims.",
    !isAllMeasured && "Loss in a segment that is not being measured is missing here.",
  ];
  fill("victims", victims.rows.flatMap(flowRows), victims.total, notes.filter(Boolean).join(" "));
  find("#outside").hidden = !outside.total;
  fill("outside", outside.rows.flatMap(flowRows), outside.total, "");
}

async function load(path, query = {}) {
  const reply = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(5000) });
  return reply.json();
}

async function refresh() {
  clearTimeout(timer);
  const round = ++latestRound;
  try {
    const { segments, capacity } = await load("overview.json");
    const only = segments.find(({ name }) => name === chosen("segment"));
    const query = { search: chosen("search"), group: find("#group").value, ...(only && { segment: only.name }) };
    const [segment, victims, outside] = await Promise.all([
      load("segment.json", { name: (only ?? segments[0]).name }),
      load("victims.json", { ...query, limit: limits.victims }),
      load("victims.json", { ...query, limit: limits.outside, outside: true }),
    ]);
    if (round !== latestRound) return;
    drawSummary(segments);
    drawStale(segments);
    drawSegments(segments, segment.name);
    drawSegment(segment, capacity);
    drawVictims(victims, outside, only?.name, (only ? [only] : segments).every((it) => it.measured));
    find("#offline").hidden = true;
  } catch {
    if (round !== latestRound) return;
    find("#offline").hidden = false;
    find("#stale").hidden = true;
  }
  timer = setTimeout(refresh, 1000);
}

function followAddress() {
  for (const key of CONTROLS) find(`#${key}`).value = chosen(key);
  find("#group").value ||= "flow";
  refresh();
}

for (const key of CONTROLS) {
  find(`#${key}`).addEventListener("input", ({ target }) => {
    history.replaceState(null, "", linkWith(key, target.value));
    refresh();
  });
}
for (const section of Object.keys(limits)) {
  find(`#${section} .more`).addEventListener("click", () => {
    limits[section] *= 5;
    refresh();
  });
}
find(".only").addEventListener("click", () => { location.hash = linkWith("segment", ""); });
addEventListener("hashchange", () => {
  followAddress();
  if (chosen("segment")) find("#segment").scrollIntoView({ block: "nearest" });
});
followAddress();
