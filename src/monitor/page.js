// Draws /status.json. Names come from the config, so they are only ever set as text.
"use strict";

const cards = new Map();
const filter = document.getElementById("filter");
const number = (n) => n.toLocaleString("en");
const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function drawChart(chart, history) {
  const peak = Math.max(1, ...history.map((point) => Math.abs(point.lost ?? 0)));
  chart.dataset.peak = peak.toLocaleString("en", { notation: "compact" });
  chart.ariaLabel = `Loss in each epoch, at most ${number(peak)} packets`;
  chart.replaceChildren(...history.map(({ time, state, lost }) => {
    const measured = lost !== null;
    const className = !measured ? "blind" : lost < 0 ? "gain" : state === "ok" ? "exact" : "partial";
    const bar = element("div", { className, title: `${clock(time)} ${state}${measured ? `, ${number(lost)} lost` : ""}` });
    bar.style.height = !measured ? "100%" : lost === 0 ? "0" : `max(2px, ${100 * Math.abs(lost) / peak}%)`;
    return bar;
  }));
}

function drawCard(card, segment, capacity) {
  const part = (selector) => card.querySelector(selector);
  part("h2").textContent = segment.name;
  part(".state").textContent = segment.state.replace("_", " ");
  part(".state").dataset.state = segment.state;
  part(".route").textContent = `${segment.upstream.join(" + ")} → ${segment.downstream.join(" + ")}`;
  const gained = segment.gained_packets ? `, ${number(segment.gained_packets)} gained` : "";
  part(".total").textContent = `${number(segment.lost_packets)} lost of ${number(segment.packets)}${gained}`;
  part(".detail").textContent = segment.detail ?? "";
  drawChart(part(".chart"), segment.history);
  part(".latest").textContent = segment.history.length ? clock(segment.history.at(-1).time) : "";
  part("meter").value = segment.load;
  const sample = segment.sample_one_in > 1 ? `, counting 1 flow in ${number(segment.sample_one_in)}` : "";
  part(".capacity").textContent = `${Math.round(100 * segment.load)}% of ${number(capacity)} victims an epoch${sample}`;
  part("tbody").replaceChildren(...segment.top_victims.map(({ source, destination, protocol, lost }) =>
    element("tr", {}, ...[source, destination, protocol, number(lost)].map((text) => element("td", {}, text)))));
  part(".note").textContent = segment.top_is_partial ? "Some of these reports list only part of their victims."
    : segment.top_victims.length ? "" : "None.";
}

function applyFilter() {
  for (const [name, card] of cards) card.hidden = !name.toLowerCase().includes(filter.value.toLowerCase());
}

function draw({ segments, capacity }) {
  const troubled = segments.filter((segment) => !segment.healthy).length;
  document.getElementById("summary").textContent =
    `${segments.length - troubled} of ${segments.length} segments measured`;
  for (const [name, card] of cards) {
    if (!segments.some((segment) => segment.name === name)) {
      card.remove();
      cards.delete(name);
    }
  }
  for (const segment of segments) {
    if (!cards.has(segment.name)) {
      const card = document.querySelector("template").content.firstElementChild.cloneNode(true);
      cards.set(segment.name, document.querySelector("main").appendChild(card));
    }
    drawCard(cards.get(segment.name), segment, capacity);
  }
  applyFilter();
}

async function refresh() {
  const offline = document.getElementById("offline");
  try {
    const reply = await fetch("status.json", { signal: AbortSignal.timeout(5000) });
    draw(await reply.json());
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
  setTimeout(refresh, 1000);
}

filter.addEventListener("input", applyFilter);
refresh();
