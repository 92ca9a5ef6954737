// Charts in SVG, drawn at the size that they are shown in so that text stays readable on a phone.

import { h, put, svg } from "./dom.js";
import { number } from "./format.js";

const MARGIN = { top: 26, right: 16, bottom: 26 };

function ticks(values) {
  const low = Math.min(0, ...values);
  const high = Math.max(0, ...values) || (low ? 0 : 1000);
  const rough = Math.max((high - low) / 5, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((each) => each * power >= rough) * power;
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

// A layer's `values` are by column, and null leaves a gap.
const SHAPES = {
  steps({ values, kind }, x, y) {
    const d = values.map((value, i) => (value == null ? "" : `${values[i - 1] == null ? `M${x(i)} ` : "V"}${y(value)}H${x(i + 1)}`));
    return svg("path", { class: `line ${kind}`, d: d.join("") });
  },
  area({ values, from, kind, inset = 0 }, x, y) {
    const gap = (x(1) - x(0)) * inset;
    const box = (value, i) => `M${x(i) + gap} ${y(from?.[i] ?? 0)}V${y(value)}H${x(i + 1) - gap}V${y(from?.[i] ?? 0)}Z`;
    return svg("path", { class: `area ${kind}`, d: values.map((value, i) => (value == null ? "" : box(value, i))).join("") });
  },
};

function draw({ layers, columns, labels, centred, unit, tip, shaded, title, height = 270 }, width) {
  const marks = ticks(layers.flatMap((layer) => [...layer.values, ...(layer.from ?? [])]).filter((value) => value != null));
  const texts = marks.map((mark) => number(mark / 1000, Math.max(0, 3 - Math.floor(Math.log10(marks[1] - marks[0])))));
  const left = Math.max(30, 12 + 7.5 * Math.max(...texts.map((text) => text.length)));
  const floor = height - MARGIN.bottom;
  const x = (column) => left + (column / columns) * (width - left - MARGIN.right);
  const y = (value) => floor - ((value - marks[0]) / (marks.at(-1) - marks[0])) * (floor - MARGIN.top);
  const room = 18 + 7 * Math.max(...labels.map((text) => text.length));
  const every = [1, 2, 4, 7, 8, 14, 16, 28].find((n) => x(n) - x(0) >= room && (centred || n % 7)) ?? Math.ceil(columns / 3);
  const strip = (kind, from, to, ...children) => svg("rect", { class: kind, x: x(from), width: x(to) - x(from), y: MARGIN.top, height: floor - MARGIN.top }, children);
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, height, role: "img", "aria-label": title },
    shaded && [strip("shaded", shaded.from, shaded.until), svg("text", { x: x((shaded.from + shaded.until) / 2), y: 16, "text-anchor": "middle" }, shaded.text)],
    svg("text", { x: left - 7, y: 12, "text-anchor": "end" }, unit),
    marks.map((mark, index) => [
      svg("path", { class: mark ? "grid" : "grid zero", d: `M${left} ${y(mark)}H${x(columns)}` }),
      svg("text", { x: left - 7, y: y(mark) + 4, "text-anchor": "end" }, texts[index]),
    ]),
    labels.map((text, i) => i % every === 0 && svg("text", { x: x(centred ? i + 0.5 : i), y: height - 6, "text-anchor": "middle" }, text)),
    layers.map((layer) => SHAPES[layer.shape](layer, x, y)),
    Array.from({ length: columns }, (_, i) => strip("hover", i, i + 1, svg("title", null, tip(i)))));
}

/** Values are W or Wh, and the axis is in `unit`, a thousand of them. Layers are drawn in order. */
export function chart(spec) {
  const layers = spec.layers.filter((layer) => layer && layer.values.some((value) => value != null));
  const plot = h("div.plot");
  plot.style.height = `${spec.height ?? 270}px`;
  const watcher = new ResizeObserver(() => {
    if (!plot.isConnected) watcher.disconnect();
    else if (plot.clientWidth) put(plot, draw({ ...spec, layers }, plot.clientWidth));
  });
  watcher.observe(plot);
  const key = (layer) => h("li", null, h(`i.key.${layer.shape}.${layer.kind}`), layer.name);
  return h("figure", null, plot, h("ul.legend", null, layers.filter((layer) => layer.name).reverse().map(key)), spec.caption && h("figcaption", null, spec.caption));
}
