// This module draws bar charts. Coloured bars count the objects that broke a rule. Grey bars
// behind them count all objects of the device.

import { h, svg } from "./dom.js";
import { count, day, number } from "./format.js";

const DAY = 86_400_000;
const RECENT_DAYS = 30;
const MAX_BARS = 90;

const index = (text) => Date.parse(text) / DAY;
const dayAt = (at) => day(new Date(at * DAY).toISOString().slice(0, 10));

export function sparkline(rule, device) {
  const today = Math.floor(Date.now() / DAY);
  return plot(rule, buckets(rule, device, today - RECENT_DAYS + 1, today), "sparkline");
}

/** Return a chart of the whole period in which the device has sent objects. */
export function trend(rule, device) {
  const last = index(device.LastSeen);
  const bars = buckets(rule, device, Math.min(index(device.FirstSeen), last - RECENT_DAYS + 1), last);
  const days = bars[0].to - bars[0].from + 1;
  const peak = Math.max(...bars.map((bar) => bar.broken));
  return h("figure", {},
    plot(rule, bars, "trend"),
    h("figcaption", { class: "quiet small" },
      h("span", {}, dayAt(bars[0].from)),
      h("span", {}, dayAt(last)),
      h("p", {}, `The rule was broken up to ${count(peak, "time")} ${days > 1 ? `in ${days} days` : "a day"}.`,
        device.Objects > 0 && " The grey bars show all objects of this device.")));
}

function buckets(rule, device, first, last) {
  const days = Math.ceil((last - first + 1) / MAX_BARS);
  const length = Math.ceil((last - first + 1) / days);
  const start = last - length * days + 1;
  const bars = Array.from({ length }, (_, at) => (
    { from: start + at * days, to: start + (at + 1) * days - 1, broken: 0, all: 0 }));
  for (const [key, series] of [["broken", rule.Trend], ["all", device.Trend]]) {
    for (const { Day, Objects } of series) {
      const bar = bars[Math.floor((index(Day) - start) / days)];
      if (bar) bar[key] += Objects;
    }
  }
  return bars;
}

function plot(rule, bars, kind) {
  const top = Math.max(1, ...bars.flatMap((bar) => [bar.broken, bar.all]));
  const rectangle = (at, value, name) => {
    const height = Math.max(6, (100 * value) / top); // One object among thousands must still be visible.
    return value > 0 && svg("rect", { class: name, x: at + 0.12, width: 0.76, y: 100 - height, height });
  };
  const total = bars.reduce((sum, bar) => sum + bar.broken, 0);
  return svg("svg", {
    class: `${kind} ${rule.Severity}`,
    viewBox: `0 0 ${bars.length} 100`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `${count(total, "time")} since ${dayAt(bars[0].from)}`,
  }, bars.map((bar, at) => svg("g", {},
    svg("title", {}, `${dayAt(bar.from)}${bar.to > bar.from ? ` to ${dayAt(bar.to)}` : ""}: `,
      number(bar.broken), bar.all > 0 && ` of ${number(bar.all)}`),
    rectangle(at, bar.all, "all"),
    rectangle(at, bar.broken, "broken"))));
}
