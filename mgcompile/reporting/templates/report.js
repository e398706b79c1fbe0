// Pan, zoom, hover cards and table tools. Names are read from the tables and only ever written as text.
const byId = (id) => document.getElementById(id);
const { buses, via, ends, unitBus, island, busOrder } = JSON.parse(byId("geometry").textContent);
const [svg, map, overlay, card] = ["diagram", "map", "overlay", "card"].map(byId);
const { width } = svg.viewBox.baseVal;
const height = byId("legend").transform.baseVal[0].matrix.f - 20;
const dot = Number(svg.dataset.dot);
const roomyZoom = 50 / svg.dataset.spacing; // at which names fit between neighbouring buses
const mostZoom = Math.max(100, 10 * roomyZoom);
const MOST_NAMES = 350, REACH = 9;

// An item is [table, index]. Rows are kept in the case's order, however the tables get sorted.
const rows = Object.fromEntries(["buses", "lines", "units", "islands"].map((id) => [id, [...byId(id).tBodies[0].rows]]));
// The page lists the protected buses first.
[...rows.buses].forEach((row, place) => (rows.buses[busOrder[place]] = row));
const nameOf = (table, index) => rows[table][index].cells[0].textContent;
const itemOf = (element) => {
  const [table, index] = element.closest("[data-row]")?.dataset.row.split(":") ?? [];
  return table ? [table, Number(index)] : null;
};

function pointsOf([table, index]) {
  if (table === "lines") return [buses[ends[index][0]], via[index], buses[ends[index][1]]];
  if (table === "islands") return buses.filter((_, bus) => island[bus] === index);
  return [buses[table === "units" ? unitBus[index] : index]];
}

function add(parent, tag, text = "", attributes = {}) {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  element.textContent = text;
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}

// The view: a point p of the layout is drawn at p * zoom + shift.

let zoom = 1, shift = [0, 0], frame = 0;
const onScreen = ([x, y]) => [x * zoom + shift[0], y * zoom + shift[1]];
const pins = [...byId("pins").children].map((element) => {
  const { e, f } = element.transform.baseVal[0].matrix;
  return { element, at: [e, f], box: element.getBBox() };
});
const strokes = [...byId("network").querySelectorAll("path")].map((path) => (
  { path, base: Number(path.getAttribute("stroke-width")), dashes: path.getAttribute("stroke-dasharray")?.split(" ") }));
const named = new Set([...svg.querySelectorAll(".bus-name")].map((label) => itemOf(label)[1]));
const names = add(overlay, "g");
const spot = add(overlay, "path", "", { class: "spot" });
let marked = null;

function setView(newZoom, from, to) {
  const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
  const factor = clamp(newZoom, 1, mostZoom) / zoom;
  zoom *= factor;
  shift = [width, height].map((size, k) => clamp(to[k] - (from[k] - shift[k]) * factor, size / 2 - size * zoom, size / 2));
  frame ||= requestAnimationFrame(draw);
}

function fit() {
  setView(1, shift, [0, 0]);
}

function draw() {
  frame = 0;
  byId("network").setAttribute("transform", `translate(${shift}) scale(${zoom})`);
  const size = Math.min(dot * Math.sqrt(zoom), Math.max(dot, 9));
  for (const { path, base, dashes } of strokes) {
    path.setAttribute("stroke-width", (base + path.dataset.perDot * (size - dot)) / zoom);
    if (dashes) path.setAttribute("stroke-dasharray", dashes.map((length) => length / zoom));
  }
  svg.classList.toggle("near", zoom > 2.5);
  for (const { element, at } of pins) {
    element.setAttribute("transform", `translate(${onScreen(at)})`);
    element.setAttribute("visibility", zoom < element.dataset.zoom ? "hidden" : "visible");
  }
  drawNames(size);
  mark(marked);
}

// Buses that had no room for a name get one when the zoom makes room, the protected ones first.
function drawNames(size) {
  names.replaceChildren();
  const inView = busOrder.map((bus) => [bus, ...onScreen(buses[bus])]).filter(([, x, y]) => x > 0 && x < width && y > 0 && y < height);
  if (zoom === 1 || inView.length > MOST_NAMES) return;
  const taken = inView.map(([, x, y]) => [x - size / 2, y - size / 2, size, size]);
  for (const { at, box } of pins) {
    const [x, y] = onScreen(at);
    taken.push([x + box.x, y + box.y, box.width, box.height]);
  }
  for (const [bus, x, y] of inView.filter(([bus]) => !named.has(bus))) {
    const name = nameOf("buses", bus), w = 7.2 * name.length, gap = size / 2 + 2;
    const free = [[x + gap, y - gap - 11], [x + gap, y + gap], [x - gap - w, y - gap - 11], [x - gap - w, y + gap]].find(
      ([left, top]) => !taken.some(([l, t, lw, th]) => left < l + lw && l < left + w && top < t + th && t < top + 11));
    if (!free) continue;
    taken.push([...free, w, 11]);
    add(names, "text", name, { class: "name", x: free[0], y: free[1] + 9 });
  }
}

const centre = [width / 2, height / 2];
const zoomBy = (factor, about = centre) => setView(zoom * factor, about, about);

function pointer(event) {
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  return [x, y];
}

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const held = new Map();
svg.addEventListener("pointerdown", (event) => {
  if (event.button !== 0) return;
  held.set(event.pointerId, pointer(event));
  svg.setPointerCapture(event.pointerId);
});
svg.addEventListener("lostpointercapture", (event) => held.delete(event.pointerId));
svg.addEventListener("pointermove", (event) => {
  const from = held.get(event.pointerId), to = pointer(event);
  if (!from) return;
  const other = [...held.values()].find((point) => point !== from);
  if (other) zoomBy(distance(to, other) / (distance(from, other) || 1), other);
  else setView(zoom, from, to);
  held.set(event.pointerId, to);
});
svg.addEventListener("wheel", (event) => {
  if (zoom === 1 && event.deltaY > 0) return; // nothing to zoom out of: let the page scroll
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : event.ctrlKey ? 0.01 : 0.002)), pointer(event));
}, { passive: false });
svg.addEventListener("dblclick", (event) => zoomBy(2, pointer(event)));
map.addEventListener("keydown", (event) => {
  const pan = (x, y) => () => setView(zoom, [0, 0], [x, y]);
  const action = {
    ArrowLeft: pan(80, 0), ArrowRight: pan(-80, 0), ArrowUp: pan(0, 80), ArrowDown: pan(0, -80),
    "+": () => zoomBy(1.6), "=": () => zoomBy(1.6), "-": () => zoomBy(1 / 1.6), 0: fit,
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  action();
});
byId("zoom-in").addEventListener("click", () => zoomBy(1.6));
byId("zoom-out").addEventListener("click", () => zoomBy(1 / 1.6));
byId("zoom-fit").addEventListener("click", fit);

// Hover cards.

function distanceToSegment(p, a, b) {
  const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
  const share = Math.max(0, Math.min(1, ((p[0] - a[0]) * dx + (p[1] - a[1]) * dy) / (dx * dx + dy * dy || 1)));
  return distance(p, [a[0] + share * dx, a[1] + share * dy]);
}

function itemNear([x, y]) {
  const point = [(x - shift[0]) / zoom, (y - shift[1]) / zoom];
  let item = null, least = REACH / zoom;
  const offer = (table, index, gap) => {
    if (gap < least) [item, least] = [[table, index], gap];
  };
  buses.forEach((place, bus) => offer("buses", bus, distance(point, place)));
  if (item) return item;
  ends.forEach((pair, line) => pair.forEach((bus) => offer("lines", line, distanceToSegment(point, buses[bus], via[line]))));
  return item;
}

function mark(item) {
  marked = item;
  const [table, index] = item ?? [];
  svg.querySelector(".lit")?.classList.remove("lit");
  if (table === "islands") svg.querySelector(`[data-island="${index}"]`).classList.add("lit");
  const points = item && table !== "islands" ? pointsOf(item).map(onScreen) : [];
  spot.setAttribute("d", points.length ? `M${points.join("L")}h0` : "");
  spot.setAttribute("stroke-width", points.length > 1 ? 10 : 26);
}

function showCard(item, x, y) {
  card.hidden = !item;
  if (!item) return;
  const [table, index] = item;
  const [[kind, name], ...facts] = [...byId(table).tHead.rows[0].cells].map(
    (head, column) => [head.textContent, rows[table][index].cells[column].textContent]);
  card.replaceChildren();
  add(card, "strong", `${kind} ${name}`);
  const list = add(card, "dl");
  for (const [title, value] of facts.filter(([, value]) => value)) {
    add(list, "dt", title);
    add(list, "dd", value);
  }
  card.style.left = "0";
  const beside = (at, size, room) => Math.max(0, at + 16 + size < room ? at + 16 : at - 16 - size);
  card.style.top = `${beside(y, card.offsetHeight, innerHeight)}px`;
  card.style.left = `${beside(x, card.offsetWidth, innerWidth)}px`;
}

function hover(event) {
  const dragging = held.size && event.type === "pointermove";
  const onMap = svg.contains(event.target) && !event.target.closest("#legend");
  const item = dragging ? null : itemOf(event.target) ?? (onMap ? itemNear(pointer(event)) : null);
  if (onMap) mark(item);
  showCard(item, event.clientX, event.clientY);
}
for (const type of ["pointermove", "pointerdown"]) document.addEventListener(type, hover);
document.addEventListener("wheel", () => showCard(null), { passive: true });

// Finding an item: by name, or by a click on a table row or a chart column.

function goTo(item) {
  const points = pointsOf(item);
  const [low, high] = [Math.min, Math.max].map((pick) => [0, 1].map((k) => points.reduce((best, p) => pick(best, p[k]), points[0][k])));
  const newZoom = Math.min(0.7 * width / (high[0] - low[0]), 0.7 * height / (high[1] - low[1]), roomyZoom);
  if (newZoom > 1) setView(newZoom, onScreen([(low[0] + high[0]) / 2, (low[1] + high[1]) / 2]), centre);
  else fit();
  mark(item);
  map.scrollIntoView({ block: "nearest" });
  const { x, y } = new DOMPoint(...onScreen(points[points.length >> 1])).matrixTransform(svg.getScreenCTM());
  showCard(item, x, y);
}

function lookUp(text) {
  const lower = text.toLowerCase();
  for (const matches of [(name) => name === text, (name) => name.toLowerCase() === lower, (name) => name.toLowerCase().includes(lower)]) {
    for (const table in rows) {
      const index = rows[table].findIndex((row) => matches(row.cells[0].textContent));
      if (index >= 0) return [table, index];
    }
  }
  return null;
}

const find = byId("find");
byId("controls").hidden = false;
find.addEventListener("input", () => find.setCustomValidity(""));
byId("controls").addEventListener("submit", (event) => {
  event.preventDefault();
  const item = lookUp(find.value.trim());
  if (item) return goTo(item);
  find.setCustomValidity("Nothing has this name.");
  find.reportValidity();
});
document.addEventListener("click", ({ target }) => {
  const row = target.closest(".data tbody tr:not([data-row])"), table = row?.closest("table").id;
  const item = row ? [table, rows[table].indexOf(row)] : !svg.contains(target) && itemOf(target);
  if (item && getSelection().isCollapsed) goTo(item);
});

// Sorting and filtering.

const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;

function sortBy(head) {
  const table = head.closest("table"), sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = "numeric" in head.dataset ? (a, b) => a.replaceAll(",", "") - b.replaceAll(",", "") : inOrder;
  const keyed = (rows[table.id] ?? [...table.tBodies[0].rows]).map((row) => [row.cells[head.cellIndex].textContent, row]);
  keyed.sort(([a], [b]) => !a - !b || sign * compare(a, b));
  table.tBodies[0].replaceChildren();
  for (const [, row] of keyed) table.tBodies[0].append(row);
}

for (const head of document.querySelectorAll(".data th")) {
  head.addEventListener("click", () => sortBy(head));
  head.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(head));
}
for (const input of document.querySelectorAll("[data-filters]")) {
  input.hidden = false;
  input.addEventListener("input", () => {
    const text = input.value.trim().toLowerCase();
    for (const row of rows[input.dataset.filters]) row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(text));
  });
}
