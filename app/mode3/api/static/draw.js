// Drawing helpers. Users' ids only ever reach the page as text or as attribute values.

const SVG = "http://www.w3.org/2000/svg";
const OPEN = CSS.supports("selector(:open)") ? ":open" : ":focus";
const drawn = new WeakMap();

export const byId = (id) => document.getElementById(id);

/** Makes `parent` hold these [tag, attributes, text or children], reusing elements so that 10 Hz stays cheap. */
export function render(parent, nodes) {
  let element = parent.firstElementChild;
  for (const [tag, attributes, content] of nodes) {
    if (element?.localName !== tag) {
      const fresh = document.createElementNS(parent.namespaceURI === SVG ? SVG : parent.namespaceURI, tag);
      element ? element.replaceWith(fresh) : parent.append(fresh);
      element = fresh;
    }
    const before = drawn.get(element) ?? { attributes: {} };
    for (const name in before.attributes) if (!(name in attributes)) element.removeAttribute(name);
    for (const name in attributes) {
      if (before.attributes[name] !== attributes[name]) element.setAttribute(name, attributes[name]);
    }
    const text = Array.isArray(content) ? undefined : String(content ?? "");
    if (before.text !== text) element.textContent = text ?? "";
    if (text === undefined) render(element, content);
    drawn.set(element, { attributes, text });
    element = element.nextElementSibling;
  }
  while (element) {
    const next = element.nextElementSibling;
    element.remove();
    element = next;
  }
}

/** Text that is written again loses its selection, and is read out again. */
export function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Fills a menu with [value, text]. One that is open holds still; where a browser cannot tell, one in focus. */
export function renderMenu(menu, options, value) {
  if (menu.matches(OPEN) && menu.value === value) return;
  render(menu, options.map(([each, text]) => ["option", { value: each }, text]));
  menu.value = value;
}

export function renderChart(svg, height, layers) {
  svg.setAttribute("height", height);
  render(svg, layers.map((nodes) => ["g", {}, nodes]));
}

export const label = (x, y, text, kind = "") => ["text", { x, y, class: kind }, text];
export const line = (x1, y1, x2, y2, kind) => ["line", { x1, y1, x2, y2, class: kind }];
export const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

export function groupsBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    groups.has(key) ? groups.get(key).push(item) : groups.set(key, [item]);
  }
  return [...groups];
}

export function extent(values) {
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

/** The ends are rounded outward, so that the map holds still while the vehicles move. */
export function steadyExtent(values) {
  const [low, high] = extent(values);
  const step = 10 ** Math.floor(Math.log10(Math.max(high - low, 20) / 5));
  return [Math.floor(low / step - 0.2) * step, Math.ceil(high / step + 0.2) * step];
}

/** Round values between two ends, about `count` of them. */
export function ticks(low, high, count) {
  const rough = (high - low || 1) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(12));
}

/** A vehicle as a dot; a triangle if it is degraded, a cross if it is denied, and hollow if it sends nothing. */
export function marker(vehicle, x, y, radius) {
  const status = vehicle.status === "idle" ? "granted" : vehicle.status;
  const r = vehicle.role === "selected" ? Math.max(radius, 6) : status === "granted" ? radius : Math.max(radius, 4);
  const at = (dx, dy) => `${(x + dx * r).toFixed(1)} ${(y + dy * r).toFixed(1)}`;
  const d = {
    granted: () => `M${at(-1, 0)}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`,
    degraded: () => `M${at(0, -1.2)}L${at(1.15, 0.9)}L${at(-1.15, 0.9)}Z`,
    denied: () => `M${at(-0.8, -0.8)}L${at(0.8, 0.8)}M${at(-0.8, 0.8)}L${at(0.8, -0.8)}`,
  }[status]();
  return ["path", { d, class: `mark ${looks(vehicle)}`, "data-vehicle": vehicle.id }];
}

/** What is drawn last lies on top. */
export function selectedLast(marks) {
  const isSelected = ([, attributes]) => attributes.class.includes("selected");
  return [...marks.filter((mark) => !isSelected(mark)), ...marks.filter(isSelected)];
}

export const looks = (vehicle, status = vehicle.status) => `${vehicle.colour} ${status} ${vehicle.role}`;
export const idButtons = (ids) => ids.map((id) => ["button", { "data-vehicle": id }, id]);

export function shorten(text, characters) {
  const letters = [...text];
  return letters.length > characters ? `${letters.slice(0, Math.floor(characters) - 1).join("")}…` : text;
}

/** The later copies of a packet. Only NR lists them. */
export const repeatsOf = ({ repeat, repeats }) => repeats ?? (repeat ? [repeat] : []);
