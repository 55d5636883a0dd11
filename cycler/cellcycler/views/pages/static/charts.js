// Draws the charts that chart.py describes, and lets the reader pick out one cell in all of them.
"use strict";

const Charts = (() => {
  const theme = getComputedStyle(document.documentElement);
  const colour = (name) => theme.getPropertyValue(`--${name}`).trim();
  const HUES = 7;
  const DASHES = ["solid", "7px,3px", "2px,2.5px"];
  const SYMBOLS = ["circle", "square", "diamond"];
  const SHADES = [[68, 1, 84], [62, 74, 137], [38, 130, 142], [53, 183, 121], [173, 220, 48]]; // viridis, less its yellow
  const drawn = new Map();

  // Plotly reads a few HTML tags in any text, so users' words are escaped.
  const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const pickOf = (node) => node.closest("[data-scope]").picked ?? null;

  function shade(share) {
    const at = share * (SHADES.length - 1);
    const [from, to] = [SHADES[Math.floor(at)], SHADES[Math.ceil(at)]];
    return `rgb(${from.map((value, part) => Math.round(value + (to[part] - value) * (at % 1)))})`;
  }

  // An empty trace for each kind of line, and for each cell where nothing else on the page names them.
  function keys(view, chart) {
    const lines = view.filter((series) => series.pick !== null && ["line", "points"].includes(series.shape));
    const cells = new Map(lines.map((series) => [series.pick, series]));
    const kinds = new Map(view.filter((series) => series.legend).map((series) => [series.legend, series]));
    const named = chart.names_cells && cells.size > 1 ? [...cells.values()].map((series) => ({ ...series, dashed: false,
      hue: series.shade === undefined ? undefined : colour("muted") })) : [];
    const styled = [...kinds].map(([name, series]) => ({ ...series, name, pick: cells.size > 1 ? null : series.pick }));
    return [...named, ...styled].map((series) => ({ ...trace({ ...series, x: [null, null], y: [null, null] }, null, chart), showlegend: true }));
  }

  function trace(series, picked, chart) {
    const own = series.pick !== null;
    const chosen = own && series.pick === picked;
    const faded = own && picked !== null && !chosen;
    const shaded = series.shade !== undefined;
    const hue = series.hue ?? (shaded && !faded ? shade(series.shade) : colour(faded ? "faded" : own ? `hue-${series.pick % HUES}` : "muted"));
    const pattern = own ? Math.floor(series.pick / (shaded && chart.names_cells ? 1 : HUES)) % DASHES.length : 0;
    const base = {
      x: chart.x_kind === "name" ? series.x.map(plain) : series.x,
      y: series.y,
      name: plain(series.name),
      meta: series.pick,
      showlegend: false,
      hovertext: series.text?.map(plain),
      hovertemplate: `<b>%{fullData.name}</b> ${plain(series.legend ?? "")}${series.text ? " %{hovertext}" : ""}<br>%{x}, %{y:.5~g}<extra></extra>`,
    };
    const marker = { color: hue, size: chosen ? 9 : 6.5, symbol: SYMBOLS[pattern], line: { color: "#fff", width: 0.8 } };
    const line = { color: hue, width: chosen ? 2.5 : 1.3, dash: series.dashed ? "5px,4px" : chosen || faded ? "solid" : DASHES[pattern] };
    switch (series.shape) {
      case "line":
        return { ...base, mode: series.y.length > 1 ? "lines" : "markers", line, marker };
      case "points":
        return { ...base, mode: "lines+markers", line, marker };
      case "removals":
        return { ...base, mode: "markers", marker };
      case "others":
        return { ...base, mode: "markers", marker: { ...marker, symbol: "diamond-open", size: 8, line: { width: 1.5 } } };
      case "knee":
        return { ...base, mode: "markers", marker: { ...marker, symbol: "triangle-down", size: 12, line: { color: colour("ink"), width: 1 } } };
      case "limits":
        return { ...base, mode: "markers", marker: { ...marker, symbol: "x", size: 13, color: faded ? hue : colour("bad") } };
      case "dots":
        return { ...base, type: "box", boxpoints: "all", pointpos: 0, jitter: 0.6, hoveron: "points", width: 0.5,
          marker, line: { color: hue, width: 1 }, fillcolor: "rgba(0,0,0,0.03)" };
      default: {
        const failed = series.shape === "failed bar";
        return { ...base, type: "bar", width: 0.7, texttemplate: "%{y:.3g}", textposition: "inside", textangle: 0,
          insidetextanchor: "start", textfont: { color: colour("ink") },
          marker: { color: faded ? hue : failed ? "#f6bfae" : colour("bar"),
            pattern: { shape: failed ? "/" : "", fillmode: "overlay", fgcolor: colour("bad"), solidity: 0.15 } } };
      }
    }
  }

  function extent(view, key) {
    let [low, high] = [Infinity, -Infinity];
    for (const series of view) {
      for (const value of series[key]) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
    return [low, high];
  }

  function layout(chart, view, plot, revision) {
    const axis = (text) => ({ title: { text, standoff: 12, font: { size: 13 } }, gridcolor: "#edf0f3", zerolinecolor: colour("faded"),
      linecolor: colour("faded"), automargin: true, exponentformat: "none", fixedrange: matchMedia("(pointer: coarse)").matches });
    const [xaxis, yaxis] = [axis(chart.x_label), axis(chart.y_label)];
    const [first, last] = extent(view, "x");
    const [low, high] = extent(view, "y");
    if (chart.x_kind === "name") Object.assign(xaxis, { type: "category", showgrid: false });
    if (chart.x_kind === "count" && last - first < 12) Object.assign(xaxis, { dtick: 1, range: [first - 0.4, last + 0.4] });
    if (chart.x_kind === "log") Object.assign(xaxis, { type: "log", tickvals: [-3, -2, -1, 0, 1, 2].flatMap((power) => [1, 2, 5].map((n) => Number(`${n}e${power}`))) });
    if (chart.y_is_log) Object.assign(yaxis, { type: "log", exponentformat: "power", dtick: 1, range: [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))] });
    if (high - low < chart.min_y_span) yaxis.range = [-1, 1].map((side) => (low + high + side * chart.min_y_span) / 2);
    const levels = chart.levels.map(([y]) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y,
      line: { color: colour("ink"), width: 1, dash: "4px,3px" } }));
    const gaps = chart.gaps.map(([x0, x1]) => ({ type: "rect", yref: "paper", y0: 0, y1: 1, x0, x1, layer: "below",
      fillcolor: colour("warn-wash"), line: { color: "#e3b94f", width: 1 } }));
    return {
      xaxis, yaxis, width: plot.clientWidth, height: plot.clientHeight, uirevision: revision,
      margin: { l: 56, r: levels.length ? 66 : 8, t: 12, b: 44 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 12.5, color: colour("muted") },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false, font: { size: 11.5 } },
      showlegend: chart.names_cells || view.some((series) => series.legend), hovermode: "closest", barmode: "overlay", uniformtext: { mode: "hide", minsize: 10 },
      shapes: [...levels, ...gaps],
      annotations: chart.levels.map(([y, text]) => ({ xref: "paper", x: 1, xanchor: "left", y, text, showarrow: false })),
    };
  }

  async function draw(figure, chart = drawn.get(figure)) {
    const plot = figure.querySelector(".plot");
    const choice = figure.querySelector("select");
    const view = chart.views[choice ? choice.value : 0];
    const picked = pickOf(figure);
    const onTop = (series) => Number(chart.x_kind !== "name" && series.pick === picked);
    const traces = view.toSorted((a, b) => onTop(a) - onTop(b)).map((series) => trace(series, picked, chart));
    const isNew = !drawn.has(figure);
    drawn.set(figure, chart);
    await Plotly.react(plot, [...traces, ...keys(view, chart)], layout(chart, view, plot, `${choice?.value} ${figure.dataset.view} ${chart.x_label}`), {
      displaylogo: false,
      showTips: false,
      modeBarButtons: [["toImage", "resetScale2d"]],
      toImageButtonOptions: { filename: figure.dataset.chart, scale: 2 },
    });
    const { width, height } = plot.layout;
    plot.style.setProperty("--shape", `${width} / ${height}`);
    for (const svg of plot.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    if (isNew) {
      plot.on("plotly_click", ({ points }) => pick(figure, points[0].data.meta ?? null));
      choice?.addEventListener("change", () => draw(figure));
    }
  }

  // Those in sight come first, and the page answers between charts.
  async function drawAll(figures, chartOf = (figure) => drawn.get(figure)) {
    const distance = (figure) => Math.abs(figure.getBoundingClientRect().top);
    for (const figure of figures.toSorted((a, b) => distance(a) - distance(b))) {
      await draw(figure, chartOf(figure));
      await new Promise((resolve) => setTimeout(resolve));
    }
  }

  function showPick(scope) {
    const picked = String(pickOf(scope));
    for (const node of scope.querySelectorAll("[data-pick]")) {
      node.classList.toggle("picked", node.dataset.pick === picked);
      if (node.matches("button")) node.setAttribute("aria-pressed", node.dataset.pick === picked);
    }
    for (const row of scope.querySelectorAll("[data-only]")) row.hidden = picked !== "null" && row.dataset.only !== picked;
  }

  function pick(node, place) {
    const scope = node.closest("[data-scope]");
    scope.picked = scope.picked === place ? null : place;
    showPick(scope);
    drawAll([...drawn.keys()].filter((figure) => scope.contains(figure)));
  }

  document.addEventListener("click", ({ target }) => {
    const node = target.closest("a, [data-pick]");
    if (node?.dataset.pick) pick(node, Number(node.dataset.pick));
  });

  let resizing;
  addEventListener("resize", () => {
    clearTimeout(resizing);
    const outgrown = (figure) => figure.querySelector(".plot").layout.width !== figure.querySelector(".plot").clientWidth;
    resizing = setTimeout(() => matchMedia("screen").matches && drawAll([...drawn.keys()].filter(outgrown)), 150);
  });

  return { drawAll, showPick };
})();
