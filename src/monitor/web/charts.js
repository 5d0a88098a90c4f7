// The two pictures of the page, and the way it writes figures.

export const number = (n) => n.toLocaleString("en");
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const percent = (share) =>
  share === null ? "–" : share.toLocaleString("en", { style: "percent", maximumSignificantDigits: 3 });

// Names come from the config, so they are only ever set as text.
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function drawHistory(chart, history) {
  const size = ({ lost, dropped = 0 }) => Math.abs(lost ?? 0) + dropped;
  const peak = Math.max(1, ...history.map(size));
  chart.dataset.peak = peak.toLocaleString("en", { notation: "compact" });
  chart.ariaLabel = `Loss in each epoch, at most ${number(peak)} packets`;
  chart.replaceChildren(...history.map((point) => {
    const { time, state, lost, dropped = 0 } = point;
    const measured = lost !== null;
    const className = !measured ? "blind" : dropped > Math.abs(lost) ? "drops" : lost < 0 ? "gain" : state === "ok" ? "exact" : "partial";
    const words = [`${clock(time)} ${state}`, measured && `${number(lost)} lost`, dropped && `${number(dropped)} dropped in a host`];
    const bar = element("div", { className, title: words.filter(Boolean).join(", ") });
    bar.style.height = !measured ? "100%" : size(point) === 0 ? "0" : `max(2px, ${100 * size(point) / peak}%)`;
    return bar;
  }));
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function heat({ health, loss_rate, drop_rate }) {
  const rate = loss_rate + drop_rate;
  if (health === "failing" && rate >= 0.1) return "severe";
  return health === "losing" && rate < 0.001 ? "trace" : health;
}

// A row for each sender and a column for each receiver. Cells are made once and then recoloured.
export class HeatMap {
  #cells = new Map();
  #layout = "";

  constructor(svg) {
    this.svg = svg;
  }

  // `segments` come worst first, so of two between the same ends the worse is shown.
  draw(segments, chosen, linkTo) {
    const worst = new Map();
    for (const segment of segments.toReversed()) worst.set(JSON.stringify(segment.ends), segment);
    const layout = [...worst.keys()].sort().join();
    if (layout !== this.#layout) this.#lay(worst);
    this.#layout = layout;
    for (const [ends, segment] of worst) {
      const link = this.#cells.get(ends);
      const [title, box] = link.children;
      const look = `heat-${heat(segment)}${segment.name === chosen ? " chosen" : ""}`;
      const dropped = segment.dropped ? `, and ${percent(segment.drop_rate)} dropped in a host` : "";
      const text = `${segment.name}: ${segment.health}, ${percent(segment.loss_rate)}${dropped}`;
      if (box.getAttribute("class") !== look) box.setAttribute("class", look);
      if (title.textContent !== text) title.textContent = text;
      link.setAttribute("href", linkTo(segment.name));
    }
  }

  #lay(segments) {
    const order = new Intl.Collator("en", { numeric: true }).compare;
    const [rows, columns] = [0, 1].map((side) =>
      [...new Set([...segments.values()].map(({ ends }) => ends[side]))].sort(order));
    const label = (name) => name.length > 16 ? `${name.slice(0, 15)}…` : name;
    const [left, top] = [rows, columns].map((names) => 10 + 8 * Math.max(...names.map((name) => label(name).length)));
    const step = Math.max(rows.length, columns.length) > 12 ? 15 : 32;
    const [width, height] = [left + step * columns.length, top + step * rows.length];
    const middle = (index) => step * (index + 0.5);
    this.svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    this.svg.setAttribute("width", width);
    this.#cells = new Map([...segments].map(([key, { ends }]) => {
      const [x, y] = [left + step * columns.indexOf(ends[1]), top + step * rows.indexOf(ends[0])];
      const box = shape("rect", { x, y, width: step - 2, height: step - 2, rx: 2 });
      return [key, shape("a", { tabindex: -1 }, shape("title", {}), box)];
    }));
    const cells = shape("g", {});
    for (const cell of this.#cells.values()) cells.append(cell);
    this.svg.replaceChildren(
      ...rows.map((name, row) => shape("text", { x: left - 5, y: top + middle(row), "text-anchor": "end" }, label(name))),
      ...columns.map((name, column) =>
        shape("text", { transform: `translate(${left + middle(column)} ${top - 5}) rotate(-90)` }, label(name))),
      cells);
  }
}
