"use strict";
// Draws a figure with its key. The live page and the reports share it.

const Plots = (() => {
  const SVG = "http://www.w3.org/2000/svg";
  const DASHES = { dot: "2 3", dash: "6 4", dashdot: "6 3 2 3" };
  const MARKS = { diamond: "M11 1l5 5-5 5-5-5z", "triangle-up": "M11 1l5 9H6z", square: "M7 2h8v8H7z" };
  const CIRCLE = "M7 6a4 4 0 1 0 8 0a4 4 0 1 0-8 0";
  const touch = matchMedia("(pointer: coarse)").matches;

  function swatch(trace) {
    const svg = document.createElementNS(SVG, "svg");
    const path = svg.appendChild(document.createElementNS(SVG, "path"));
    svg.setAttribute("viewBox", "0 0 22 12");
    let look;
    if (trace.fill || trace.type === "bar") {
      look = { d: "M0 1h22v10H0z", fill: trace.fillcolor ?? [trace.marker.color].flat()[0] };
    } else if (trace.mode === "markers") {
      const { symbol, color } = trace.marker;
      const d = MARKS[symbol.replace("-open", "")] ?? CIRCLE;
      look = symbol.endsWith("-open") ? { d, fill: "none", stroke: color } : { d, fill: color };
    } else {
      const { color, width, dash = "none" } = trace.line;
      look = { d: "M0 6h22", stroke: color, "stroke-width": Math.max(width, 1.5), "stroke-dasharray": DASHES[dash] ?? dash };
    }
    for (const [name, value] of Object.entries(look)) path.setAttribute(name, value);
    return svg;
  }

  function showKey(key, traces) {
    const named = new Map(traces.filter((trace) => trace.meta).map((trace) => [trace.meta, trace]));
    const names = JSON.stringify([...named.keys()]);
    if (key.dataset.names === names) return;
    key.dataset.names = names;
    // Traces are listed from back to front. The key starts with the strongest line, and ends with the areas.
    const weight = (trace) => (trace.fill ? -1 : (trace.line?.width ?? 0));
    const entries = [...named].sort(([, one], [, other]) => weight(other) - weight(one));
    key.replaceChildren(
      ...entries.map(([name, trace]) => {
        const item = document.createElement("li");
        item.append(swatch(trace), name);
        return item;
      }),
    );
  }

  const resizing = new ResizeObserver((entries) => {
    for (const { target, contentRect } of entries) {
      if (!target.isConnected) resizing.unobserve(target);
      else if (target.layout && contentRect.width && Math.abs(contentRect.width - target.drawnWidth) > 1) {
        target.drawnWidth = contentRect.width;
        Plotly.Plots.resize(target).catch(() => {});
      }
    }
  });

  /** `card` holds a .plot and a .key. */
  function draw(card, figure, doubleClick = "reset") {
    const plot = card.querySelector(".plot");
    showKey(card.querySelector(".key"), figure.data);
    if (figure.layout.height) plot.style.height = `${figure.layout.height}px`;
    plot.drawnWidth = plot.clientWidth;
    resizing.observe(plot);
    // Under a finger, a drag must scroll the page.
    const layout = { ...figure.layout, height: undefined, dragmode: touch ? false : "zoom" };
    return Plotly.react(plot, figure.data, layout, { displayModeBar: false, showTips: false, doubleClick });
  }

  return { draw };
})();
