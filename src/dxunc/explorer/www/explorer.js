const settings = JSON.parse(document.currentScript.dataset.settings);
const all = (selector) => document.querySelectorAll(selector);
const control = (name) => document.getElementById(name);
const root = document.documentElement;
const decimalMark = (0.5).toLocaleString(navigator.language).includes(",") ? "," : ".";

// All that the user does joins one queue of steps, which the server takes in order (connection.py).
// One batch is under way at a time, and the steps that wait behind it always win over its answer.
const steps = [{ set: { decimal_mark: decimalMark } }];
let uploadUrl, typingPause;
let awaitsAnswer = false, hasEntries = false, isStopped = false;

function take(step, isTyped = false) {
  const names = (one) => Object.keys(one?.set ?? {}).join();
  if (step.set && names(step) === names(steps.at(-1))) steps.pop(); // so a slider's drag never queues
  steps.push(step);
  hasEntries ||= !step.save;
  all(".field > .alert").forEach((refusal) => refusal.remove());
  clearTimeout(typingPause);
  typingPause = isTyped ? setTimeout(() => ((typingPause = null), send()), 250) : null;
  setTimeout(send);
}

async function send() {
  const isBusy = awaitsAnswer || !uploadUrl || root.classList.contains("shiny-busy");
  root.setAttribute("aria-busy", isBusy || steps.length > 0);
  if (isBusy || isStopped || typingPause || !steps.length) return;
  awaitsAnswer = true;
  // The server holds one upload at a time, so a batch ends with its first.
  const batch = steps.splice(0, steps.findIndex((step) => step.file) + 1 || steps.length);
  const { file } = batch.at(-1);
  if (file) await fetch(uploadUrl, { method: "POST", body: file }).catch(() => {}); // the server reports a loss
  Shiny.setInputValue("steps", batch.map((step) => ({ ...step, file: undefined })), { priority: "event" });
}
$(document).on("shiny:idle", () => setTimeout(send));
Shiny.addCustomMessageHandler("welcome", (message) => (uploadUrl = message.uploadUrl));

function alertOf(message) {
  return Object.assign(document.createElement("div"), { className: "alert alert-danger", role: "alert", textContent: message });
}

function save({ name, content }) {
  const href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))]));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

Shiny.addCustomMessageHandler("answer", (answer) => {
  awaitsAnswer = false;
  show(answer);
  control("errors").replaceChildren(...answer.errors.map(alertOf));
  answer.files.forEach(save);
});

$(document).on("shiny:disconnected", () => {
  isStopped = true;
  root.classList.add("stopped");
  control("errors").replaceChildren(alertOf(settings.stoppedMessage));
});
window.addEventListener("beforeunload", (event) => hasEntries && event.preventDefault());

// A slider stops at the values that the server has laid out for it, and writes them into its number box.
const stops = {};

function placeSlider(name) {
  const slider = document.querySelector(`input[type=range][data-for="${name}"]`);
  if (!slider) return;
  const points = stops[name] ?? [], value = parseFloat(control(name).value.replace(",", "."));
  const distances = points.map((point) => Math.abs(point - value));
  Object.assign(slider, { min: 0, max: Math.max(points.length - 1, 0), step: 1, disabled: !points.length });
  slider.value = Math.max(distances.indexOf(Math.min(...distances)), 0);
  slider.setAttribute("aria-valuetext", control(name).value);
}

// A part with data-when shows only for some values of a list.
function reveal() {
  all("[data-when]").forEach((part) => {
    const conditions = Object.entries(JSON.parse(part.dataset.when));
    part.hidden = !conditions.some(([name, values]) => values.includes(control(name).value));
  });
}

function unfold(part) {
  for (let fold = part.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
}

function write(values) {
  for (const [name, value] of Object.entries(values)) {
    const box = control(name);
    if (!box) continue; // some controls are never drawn
    if (box.type === "checkbox") box.checked = value;
    else box.value = typeof value === "number" ? String(value).replace(".", decimalMark) : (value ?? "");
    placeSlider(name);
  }
  reveal();
}

function enter(values, isTyped) {
  if (values.source === "summaries") all("details[data-needs=summaries]").forEach((part) => (part.open = true));
  take({ set: values }, isTyped);
}

// Column names, labels and units enter the page as text, never as markup.
function show(news) {
  for (const [name, options] of Object.entries(news.options)) {
    const list = control(name), chosen = list.value;
    list.replaceChildren(list.options[0], ...options.map((text) => new Option(text, text)));
    list.value = chosen;
  }
  all("[data-needs]").forEach((part) => {
    part.hidden = !news.traits.includes(part.dataset.needs);
    if (part.tagName === "OPTION") part.disabled = part.hidden;
  });
  all("[data-words]").forEach((part) => (part.textContent = news.words[part.dataset.words] ?? ""));
  for (const [name, text] of Object.entries(news.implied)) control(name).placeholder = text || " ";
  Object.assign(stops, news.stops);
  const isWaiting = (name) => steps.some((step) => name in (step.set ?? {}));
  write(Object.fromEntries(Object.entries(news.values).filter(([name]) => !isWaiting(name))));
  Object.keys(news.stops).forEach(placeSlider);
}
show(settings.start);

document.addEventListener("input", ({ target }) => {
  if (target.dataset.for) {
    const values = { [target.dataset.for]: stops[target.dataset.for][target.value] };
    write(values);
    enter(values);
  } else if ("control" in target.dataset) {
    placeSlider(target.id);
    reveal();
    enter({ [target.id]: target.type === "checkbox" ? target.checked : target.value }, target.matches(".form-control"));
  }
});

document.addEventListener("click", ({ target }) => {
  const { set, tab, download } = target.dataset;
  if (set) {
    const values = JSON.parse(set);
    const changed = Object.keys(values).filter((name) => values[name] && control(name) && control(name).value != values[name]);
    changed.forEach((name) => unfold(control(name)));
    write(values);
    enter(values);
  }
  if (tab) document.querySelector(`#tab a[data-value="${tab}"]`).click();
  const report = `${document.querySelector("#tab a.active").dataset.value.toLowerCase()}_html`;
  if (download) take({ save: download === "save_report" ? report : download });
});

// A table that is too wide for the screen wraps its rows, with a heading over each cell, so that no column is cut off.
function fitTables(output) {
  output.querySelectorAll(".dxunc-table").forEach((table) => {
    table.classList.remove("stacked");
    table.classList.toggle("stacked", table.scrollWidth > table.clientWidth);
    const headings = table.querySelectorAll("th");
    table.querySelectorAll("td").forEach((cell) => (cell.dataset.heading = headings[cell.cellIndex]?.textContent ?? ""));
  });
}
window.addEventListener("resize", () => fitTables(document));

// A view is replaced whole at each change. Its commands stay open, and a control that an error names is unfolded.
all(".shiny-html-output").forEach((output) => {
  let commandsOpen = false;
  output.addEventListener("toggle", ({ target }) => (commandsOpen = target.open), true);
  new MutationObserver(() => {
    fitTables(output);
    if (commandsOpen) output.querySelector("details")?.setAttribute("open", "");
    const error = output.querySelector(".alert-danger")?.textContent ?? "";
    all(".sidebar details label, .tab-pane.active details label").forEach((label) => {
      if (error.includes(`“${label.textContent}”`)) unfold(label);
    });
  }).observe(output, { childList: true });
});

// Too large a file or text is stopped here with a message. Sent to the server, it would break the connection.
function refuse(box, message) {
  all(".field > .alert").forEach((earlier) => earlier.remove());
  box.closest(".field").append(alertOf(message));
}

function upload(box, file) {
  if (file.size > settings.uploadBytes) refuse(box, settings.uploadMessage);
  else take({ upload: box.id, name: file.name, file });
}

document.addEventListener("change", ({ target }) => {
  if (target.type !== "file" || !target.files.length) return;
  upload(target, target.files[0]);
  target.value = ""; // so that the same file can be chosen again
});

document.addEventListener("beforeinput", (event) => {
  const box = event.target, { most, tooLong } = box.dataset;
  if (!most) return;
  const text = box.value.slice(0, box.selectionStart) + (event.data ?? "") + box.value.slice(box.selectionEnd);
  if (text.length <= most) return;
  event.preventDefault();
  // A browser takes minutes to show many lines in a box, so a long paste is sent as a file.
  if (box.tagName === "TEXTAREA") upload(control(box.id.replace("_text", "_file")), new File([text], "pasted.txt"));
  else refuse(box, tooLong);
});
