"use strict";

const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const minus = (text) => text.replaceAll("-", "\u2212");
const rounded = (value, digits) => Number(value.toPrecision(digits));

function written(value, digits, { sign = false, zeros = false } = {}) {
  const size = Math.abs(value);
  const extreme = size !== 0 && (size < 1e-4 || size >= 1e7);
  const plain = zeros && size && size < 1e3 ? value.toPrecision(digits) : String(rounded(value, digits));
  const text = extreme ? value.toExponential(digits - 1) : plain;
  return (sign && value > 0 ? "+" : "") + minus(text);
}

// Sorting. What has no number comes last in either direction.

function sortKey(cell, numeric) {
  if (!numeric) return cell.querySelector(".name")?.dataset.name ?? cell.textContent.trim();
  const text = cell.textContent.replaceAll("\u2212", "-").replace("\u221e", "Infinity");
  return parseFloat(cell.dataset.value ?? text);
}

function sortBy(header) {
  const table = header.closest("table");
  const numeric = header.classList.contains("number");
  const before = header.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : numeric;
  const missing = (key) => Number(numeric ? Number.isNaN(key) : key === "");
  const compare = numeric ? (a, b) => (a > b) - (a < b) : (a, b) => a.localeCompare(b, "en", { numeric: true });
  const rows = [...table.tBodies[0].rows].map((row) => [sortKey(row.cells[header.cellIndex], numeric), row]);
  rows.sort(([a], [b]) => missing(a) - missing(b) || compare(a, b) * (descending ? -1 : 1));
  table.tBodies[0].append(...rows.map(([, row]) => row));
  all("[aria-sort]", table).forEach((other) => other.removeAttribute("aria-sort"));
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

for (const header of all("table.sortable thead th")) {
  if (!header.textContent.trim()) continue;
  const button = Object.assign(document.createElement("button"), { type: "button" });
  button.append(...header.childNodes);
  button.addEventListener("click", () => sortBy(header));
  header.append(button);
}

// The what-if panel. A prediction is the sum of slope times shift, as in `audit.shift`.

const DIGITS = 7;
const FULL_BAR = 3; // standard errors

function showSlider(slider, anyVerified) {
  const { element, range, shift, verified, value } = slider;
  const [low, high] = [Number(range.min), Number(range.max)];
  const share = (x) => Math.min(Math.max((x - low) / (high - low || 1), 0), 1);
  const [from, to] = (verified ?? [0, 0]).map(share);
  Object.entries({ origin: share(0), from, to }).forEach(([k, x]) => element.style.setProperty(`--${k}`, x));
  const slack = 1e-6 * slider.step;
  slider.outside = Boolean(verified) && (shift < verified[0] - slack || shift > verified[1] + slack);
  element.classList.toggle("outside", slider.outside);
  element.classList.toggle("moved", shift !== 0);
  let remark = anyVerified ? "not verified" : "";
  if (verified) {
    const ends = verified.map((end) => written(value + end, 4)).join(" to ");
    remark = verified[0] < verified[1] ? `verified from ${ends}` : "no shift was verified";
    if (slider.outside) remark = `outside the verified range (${ends})`;
  }
  const moved = shift ? `${written(shift, 3, { sign: true })} from ${written(value, 5)}` : "As calibrated";
  element.querySelector(".status").textContent = remark ? `${moved}; ${remark}` : moved;
  range.setAttribute("aria-valuetext", written(value + shift, 6));
}

function showPrediction({ element, value, sd, bounds, slopes }, sliders) {
  const change = sliders.reduce((sum, { shift }, j) => (shift ? sum + shift * (slopes[j] ?? NaN) : sum), 0);
  const predicted = value + change;
  const scaled = sd ? change / sd : NaN;
  const beyond = predicted < (bounds[0] ?? -Infinity) || predicted > (bounds[1] ?? Infinity);
  const fill = (selector, number, text) => {
    const cell = element.querySelector(selector);
    cell.dataset.value = number;
    cell.textContent = Number.isFinite(number) ? text() : "undefined";
  };
  const noise = Math.abs(scaled) < 1e-10;
  fill(".predicted", predicted, () => written(predicted, 4, { zeros: true }) + (beyond ? "\u2020" : ""));
  fill(".change", change, () => written(noise ? 0 : change, 4, { sign: true, zeros: true }));
  fill(".scaled", scaled, () => minus((Number(scaled.toFixed(2)) + 0).toFixed(2)));
  element.classList.toggle("beyond", beyond);
  element.classList.toggle("negative", change < 0);
  element.style.setProperty("--size", Math.min(Math.abs(scaled || 0) / FULL_BAR, 1));
  return beyond;
}

function setUpPanel(panel, { sliders, predictions }) {
  function update() {
    sliders.forEach((slider) => showSlider(slider, sliders.some((each) => each.verified)));
    const beyond = predictions.filter((each) => showPrediction(each, sliders)).length;
    const moved = sliders.filter((slider) => slider.shift !== 0);
    const remarks = [];
    if (moved.some((slider) => slider.outside)) remarks.push("A shift is outside its verified range: re-estimate before relying on these numbers.");
    else if (moved.length > 1 && moved.some((slider) => slider.verified)) remarks.push("The ranges were verified one parameter at a time.");
    if (beyond) remarks.push("\u2020 is beyond that parameter's bounds.");
    panel.querySelector(".summary p").textContent = remarks.join(" ");
    panel.closest("section").classList.toggle("in-use", moved.length > 0);
  }

  function move(slider, shift) {
    slider.shift = shift;
    slider.box.value = rounded(slider.value + shift, DIGITS);
    update();
  }

  // A typed value may lie beyond the slider's ends, which then follow it.
  function place(slider) {
    const { range, shift, step } = slider;
    range.min = Math.min(slider.lowest, rounded(Math.floor(shift / step) * step, 12));
    range.max = Math.max(slider.highest, rounded(Math.ceil(shift / step) * step, 12));
    range.value = shift;
  }

  all("tbody tr", panel).forEach((element, i) => Object.assign(predictions[i], { element }));
  all(".slider", panel).forEach((element, j) => {
    const [box, range] = all("input", element);
    const slider = Object.assign(sliders[j], { element, box, range, shift: 0 });
    box.value = rounded(slider.value, DIGITS);
    range.addEventListener("input", () => move(slider, Number(range.value)));
    box.addEventListener("input", () => {
      if (!Number.isFinite(box.valueAsNumber)) return;
      const unmoved = box.valueAsNumber === rounded(slider.value, DIGITS);
      slider.shift = unmoved ? 0 : box.valueAsNumber - slider.value;
      place(slider);
      update();
    });
    box.addEventListener("change", () => move(slider, slider.shift));
  });
  panel.addEventListener("submit", (event) => event.preventDefault());
  panel.querySelector("#reset").addEventListener("click", () => {
    for (const slider of sliders) {
      slider.shift = 0;
      place(slider);
      move(slider, 0);
    }
  });
  update();
  panel.hidden = false;
}

const panel = document.getElementById("panel");
if (panel) setUpPanel(panel, JSON.parse(document.getElementById("panel-data").textContent));
