"use strict";

(async () => {
  let opened = [];
  addEventListener("beforeprint", () => {
    opened = [...document.querySelectorAll("details:not([open])")];
    for (const details of opened) details.open = true;
  });
  addEventListener("afterprint", () => {
    for (const details of opened) details.open = false;
  });

  const charts = JSON.parse(document.getElementById("chart-data").textContent);
  await Charts.drawAll([...document.querySelectorAll("[data-chart]")], (figure) => charts[figure.dataset.chart]);
  document.body.classList.add("drawn");
})();
