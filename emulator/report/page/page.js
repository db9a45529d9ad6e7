// Draws each .plot from the JSON inside it, and keeps a timeline's ticks, scales and buttons true to its zoom.
"use strict";
(() => {
  const MINUTE = 60, HOUR = 3600, DAY = 86400;
  const TICK_STEPS_S = [
    0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30,
    ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
    ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
    ...[1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000].map((count) => count * DAY),
  ];
  const TICK_PX = 85, TICK_WITH_DAYS_PX = 120, LETTER_PX = 6.2;
  const CONFIG = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };

  function decodeArrays(key, value) {
    if (!value?.bdata && value?.bdata !== "") return value;
    const text = atob(value.bdata), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return new (value.dtype === "f8" ? Float64Array : Float32Array)(bytes.buffer);
  }

  function clock(time, step) {
    const hundredths = Math.round(Math.abs(time) * 100), whole = Math.floor(hundredths / 100);
    const two = (count) => String(Math.floor(count)).padStart(2, "0");
    const sign = time < 0 ? "-" : "", days = Math.floor(whole / DAY);
    if (step >= DAY) return `${sign}${days} d`;
    const fraction = step < 1 ? `.${two(hundredths % 100)}` : "";
    const hours = Math.floor((whole % DAY) / HOUR);
    return `${sign}${days ? `${days} d ` : ""}${hours}:${two((whole % HOUR) / MINUTE)}:${two(whole % MINUTE)}${fraction}`;
  }

  function ticks([start, end], widthPx) {
    const wanted = (end - start) / Math.max(2, widthPx / (end > DAY ? TICK_WITH_DAYS_PX : TICK_PX));
    const step = TICK_STEPS_S.find((candidate) => candidate >= wanted) ?? wanted;
    const tickvals = [];
    for (let count = Math.ceil(start / step); count * step <= end; count++) tickvals.push(count * step);
    return { tickvals, ticktext: tickvals.map((time) => clock(time, step)) };
  }

  function extent(traces, pick, [start, end] = [-Infinity, Infinity]) {
    let low = Infinity, high = -Infinity;
    for (const trace of traces) {
      const values = trace[pick], x = trace.x;
      for (let i = 0; i < x.length; i++) {
        // A line that only crosses the view counts by its two ends.
        const inSight = (x[i] >= start || x[i + 1] > end) && (x[i] <= end || x[i - 1] < start);
        if (inSight && values[i] < low) low = values[i];
        if (inSight && values[i] > high) high = values[i];
      }
    }
    return low <= high ? [low, high] : null;
  }

  function scale(traces, levels, span) {
    const seen = extent(traces, "y", span);
    if (!seen) return [0, 1];
    const size = Math.max(seen[1] - seen[0], 0.002 * Math.abs(seen[1])) || 1;
    const near = levels.filter((level) => level > seen[0] - size / 2 && level < seen[1] + size / 2);
    const low = Math.min(seen[0], ...near), high = Math.max(seen[1], ...near);
    const margin = Math.max(0.1 * (high - low), 0.55 * size - (high - low) / 2);
    // A level's label sits above its line.
    return [low - margin, Math.max(high + margin, ...near.map((level) => level + 0.22 * (high - low)))];
  }

  function bandNames(shapes, [start, end], widthPx) {
    return shapes.flatMap((shape) => {
      const from = Math.max(shape.x0, start), to = Math.min(shape.x1, end);
      if (!shape.name || ((to - from) / (end - start)) * widthPx < shape.name.length * LETTER_PX) return [];
      const place = { x: (from + to) / 2, y: 1, yref: "paper", yanchor: "top" };
      return [{ ...place, text: shape.name, showarrow: false, font: { size: 11 } }];
    });
  }

  // The layout for a span of time: its ticks, the names of its bands, and scales that fit what is in it.
  function layoutFor(plot, data, layout, span) {
    const widthPx = plot.clientWidth - layout.margin.l - layout.margin.r;
    const next = { ...layout, annotations: bandNames(layout.shapes ?? [], span, widthPx) };
    next.xaxis = { ...layout.xaxis, ...ticks(span, widthPx), range: [...span], autorange: false };
    for (const axis of new Set(data.map((trace) => trace.yaxis).filter(Boolean))) {
      const traces = data.filter((trace) => trace.yaxis === axis && trace.visible !== "legendonly");
      const levels = (layout.shapes ?? []).filter((shape) => shape.yref === axis).map((shape) => shape.y0);
      const name = axis.replace("y", "yaxis");
      next[name] = { ...layout[name], range: scale(traces, levels, span), autorange: false };
    }
    return next;
  }

  async function drawTimeline(plot, data, layout) {
    const [first, last] = extent(data, "x") ?? [0, 1];
    const whole = [first, last > first ? last : first + 1];
    const buttons = [...plot.parentElement.querySelectorAll("button")];
    const spanOf = ({ dataset }) => (dataset.start ? [+dataset.start, +dataset.end] : whole);
    const config = { ...CONFIG, doubleClick: false, modeBarButtons: [["zoom2d", "pan2d", "toImage"]] };
    const show = (span) => {
      const pressed = buttons.find((button) => String(spanOf(button)) === String(span));
      for (const button of buttons) button.setAttribute("aria-pressed", button === pressed);
      return Plotly.react(plot, data, layoutFor(plot, data, plot.layout ?? layout, span), config);
    };
    const refresh = () => show(plot.layout.xaxis.range);
    await show(whole);
    for (const button of buttons) button.addEventListener("click", () => show(spanOf(button)));
    plot.on("plotly_relayout", refresh);
    plot.on("plotly_restyle", refresh);
    plot.on("plotly_doubleclick", () => show(whole));
  }

  async function drawAll() {
    for (const plot of document.querySelectorAll(".plot")) {
      const { data, layout } = JSON.parse(plot.firstElementChild.textContent, decodeArrays);
      plot.replaceChildren();
      if (plot.closest(".timeline")) await drawTimeline(plot, data, layout);
      else await Plotly.newPlot(plot, data, layout, CONFIG);
    }
    // A plot that was folded away had no width when it was drawn.
    const resize = ({ target }) => target.open && target.querySelectorAll(".plot").forEach(Plotly.Plots.resize);
    document.addEventListener("toggle", resize, true);
    document.body.dataset.drawn = "true";
  }

  drawAll();
})();
