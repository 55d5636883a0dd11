// Keeps a dashboard page up to date, and says so when it cannot. A hidden tab asks for nothing.
"use strict";

(() => {
  const PAGE_EVERY_MS = 2000;
  const CURVES_EVERY_MS = 10000;
  const span = document.getElementById("span");
  const offline = document.getElementById("offline");
  const address = location.origin + location.pathname;
  let answeredAt = new Date();
  let curves = { shows: null, at: -Infinity };

  async function ask(url) {
    const response = await fetch(url, { signal: AbortSignal.timeout(15000) });
    if (!response.ok) throw new Error(`${response.status}`);
    return response;
  }

  // Only what has changed is touched, so that a click, the focus or a selection survives an update.
  function update(node, fresh) {
    if (node.isEqualNode(fresh)) return;
    const alike = node.nodeName === fresh.nodeName && node.childNodes.length === fresh.childNodes.length;
    if (!alike || node.nodeType !== Node.ELEMENT_NODE) return node.replaceWith(fresh);
    for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
    for (const { name, value } of fresh.attributes) node.setAttribute(name, value);
    [...fresh.childNodes].forEach((child, place) => update(node.childNodes[place], child));
  }

  async function refreshPage() {
    const page = new DOMParser().parseFromString(await (await ask(address)).text(), "text/html");
    document.title = page.title;
    for (const node of document.querySelectorAll("[data-live]")) update(node, page.getElementById(node.id));
    if (span) Charts.showPick(document.querySelector("main"));
  }

  async function refreshCurves() {
    const scans = document.getElementById("status").dataset.scans;
    const shows = `${span.value} ${scans}`;
    if (scans === "0" || shows === curves.shows || performance.now() - curves.at < CURVES_EVERY_MS) return;
    const charts = await (await ask(`${address}/curves?span=${span.value}`)).json();
    curves = { shows, at: performance.now() };
    const figures = [...document.querySelectorAll("[data-chart]")];
    for (const figure of figures) {
      const chart = charts[figure.dataset.chart];
      figure.hidden = !chart;
      figure.dataset.view = span.value;
      figure.querySelector("h3").textContent = chart?.title;
      figure.querySelector(".note").textContent = chart?.note;
    }
    await Charts.drawAll(figures.filter((figure) => !figure.hidden), (figure) => charts[figure.dataset.chart]);
    document.body.classList.add("drawn");
  }

  async function attempt(...jobs) {
    try {
      for (const job of jobs) await job();
      answeredAt = new Date();
      offline.hidden = true;
    } catch (error) {
      const cause = error.message === "404" ? "The test is no longer in the folder" : "The dashboard does not answer";
      offline.querySelector("span").textContent = `${cause}. Last update: ${answeredAt.toLocaleString()}.`;
      offline.hidden = false;
    }
  }

  async function keepUp() {
    if (!document.hidden) await attempt(refreshPage, ...(span ? [refreshCurves] : []));
    setTimeout(keepUp, PAGE_EVERY_MS);
  }

  span?.addEventListener("change", () => {
    curves.at = -Infinity;
    attempt(refreshCurves);
  });
  keepUp();
})();
