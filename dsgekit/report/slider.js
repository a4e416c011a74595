// Draws the responses of the date that the slider shows. Names enter only through textContent.
"use strict";
(() => {
  const block = document.getElementById("responses-data");
  if (!block) return;
  // values[shock][variable][date][quantile][horizon], for the 5, 16, 50, 84 and 95% quantiles,
  // in units[shock][variable]
  const { dates, variables, measures, units, values } = JSON.parse(block.textContent);
  const [slider, shock, shown, panels] = ["date", "shock", "shown", "panels"].map((id) =>
    document.getElementById(id)
  );
  const [LEFT, RIGHT, TOP, BOTTOM] = [54, 250, 8, 150];

  function add(parent, tag, attributes, text = "") {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  function ticks(low, high, least = 0) {
    const rough = (high - low) / 5;
    const unit = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(least, unit * [1, 2, 5, 10].find((k) => k * unit >= rough));
    const found = [];
    for (let k = Math.ceil(low / step); k * step <= high; k++) found.push(+(k * step).toPrecision(6));
    return found;
  }

  // The axis covers all dates, so that moving the slider shows the change.
  function range(byDate) {
    let [low, high] = [0, 0];
    for (const value of byDate.flat(2)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    return high > low ? [low, high] : [-1, 1];
  }

  function panel(name, measure, byDate, date) {
    const [low, high] = range(byDate);
    const last = Math.max(byDate[0][2].length - 1, 1);
    const x = (horizon) => LEFT + ((RIGHT - LEFT) * horizon) / last;
    const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low);
    const points = (path) => path.map((value, h) => `${x(h).toFixed(1)},${y(value).toFixed(1)}`);
    const figure = document.createElement("figure");
    figure.appendChild(document.createElement("figcaption")).textContent = name;
    const svg = add(figure, "svg", { viewBox: "0 0 260 170" });
    for (const value of ticks(low, high)) {
      const stroke = value === 0 ? "#888" : "#eee";
      add(svg, "line", { x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value), stroke });
      add(svg, "text", { x: LEFT - 4, y: y(value) + 3, "text-anchor": "end" }, value);
    }
    for (const horizon of ticks(0, last, 1)) {
      add(svg, "text", { x: x(horizon), y: BOTTOM + 14, "text-anchor": "middle" }, horizon);
    }
    const turned = `translate(9 ${(TOP + BOTTOM) / 2}) rotate(-90)`;
    add(svg, "text", { transform: turned, "text-anchor": "middle" }, measure);
    const own = byDate[date];
    for (const k of [0, 1].filter((k) => !own[k].includes(null))) {
      const outline = [...points(own[k]), ...points(own[4 - k]).reverse()];
      add(svg, "polygon", { points: outline.join(" "), fill: "#0072b2", opacity: 0.2 });
    }
    const line = (path, style) => add(svg, "polyline", { points: points(path).join(" "), fill: "none", ...style });
    if (date > 0) line(byDate[0][2], { stroke: "#d55e00", "stroke-dasharray": "4 3" });
    line(own[2], { stroke: "#0072b2", "stroke-width": 2, class: "median" });
    return figure;
  }

  function draw() {
    const date = Number(slider.value);
    shown.textContent = dates[date];
    const each = values[shock.selectedIndex].map((byDate, k) => {
      const scaled = (value) => (value === null ? null : value * units[shock.selectedIndex][k]);
      return byDate.map((paths) => paths.map((path) => path.map(scaled)));
    });
    panels.replaceChildren(...variables.map((name, k) => panel(name, measures[k], each[k], date)));
  }

  slider.addEventListener("input", draw);
  shock.addEventListener("change", draw);
  draw();
})();
