const settings = JSON.parse(document.currentScript.dataset.settings);
const all = (selector) => document.querySelectorAll(selector);
const control = (name) => document.getElementById(name);

// Sliders write into their number boxes. While the server works only the latest move is kept, so drags never queue.
const stops = {};
const waiting = new Set();
const sliderOf = (name) => document.querySelector(`input[type=range][data-for="${name}"]`);

function send() {
  if (document.documentElement.classList.contains("shiny-busy")) return;
  waiting.forEach((box) => $(box).trigger("change"));
  waiting.clear();
}

function place(name) {
  const slider = sliderOf(name), points = stops[name] ?? [], value = Number(control(name).value);
  const distances = points.map((point) => Math.abs(point - value));
  Object.assign(slider, { min: 0, max: Math.max(points.length - 1, 0), step: 1, disabled: !points.length });
  slider.value = Math.max(distances.indexOf(Math.min(...distances)), 0);
  slider.setAttribute("aria-valuetext", control(name).value);
}

document.addEventListener("input", ({ target }) => {
  if (!target.dataset.for) return;
  const box = control(target.dataset.for);
  box.value = stops[box.id][target.value];
  waiting.add(box);
  send();
});
$(document).on("shiny:idle", () => setTimeout(send));
$(document).on("change input", "input[type=number]", ({ target }) => sliderOf(target.id) && place(target.id));

// A part with data-when shows only for some values of a list.
function reveal() {
  all("[data-when]").forEach((part) => {
    const conditions = Object.entries(JSON.parse(part.dataset.when));
    part.hidden = !conditions.some(([name, values]) => values.includes(control(name).value));
  });
}
$(document).on("change", "select", reveal);
$(document).on("change", "#source", ({ target }) => {
  if (target.value === "summaries") all("details[data-needs=summaries]").forEach((part) => (part.open = true));
});

function setValues(values) {
  for (const [name, value] of Object.entries(values)) {
    if (control(name).type === "checkbox") control(name).checked = value;
    else control(name).value = value ?? "";
  }
  for (const name of Object.keys(values)) $(control(name)).trigger("change");
}

function unfold(part) {
  for (let fold = part.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
}

// Column names and labels become options as text, never as markup.
function show(news) {
  for (const [name, options] of Object.entries(news.options)) {
    control(name).replaceChildren(control(name).options[0], ...options.map((text) => new Option(text, text)));
  }
  all("[data-needs]").forEach((part) => {
    part.hidden = !news.traits.includes(part.dataset.needs);
    if (part.tagName === "OPTION") part.disabled = part.hidden;
  });
  Object.assign(stops, news.stops);
  setValues(news.values);
  Object.keys(news.stops).forEach(place);
}
show(settings.start);
Shiny.addCustomMessageHandler("show", show);

document.addEventListener("click", ({ target }) => {
  const { set, tab, download } = target.dataset;
  if (set) {
    const changed = Object.entries(JSON.parse(set)).filter(([name, value]) => value && control(name).value != value);
    setValues(JSON.parse(set));
    for (const [name] of changed) unfold(control(name));
  }
  if (tab) document.querySelector(`#tab a[data-value="${tab}"]`).click();
  const report = `${document.querySelector("#tab a.active").dataset.value.toLowerCase()}_html`;
  if (download) Shiny.setInputValue("download", download === "save_report" ? report : download, { priority: "event" });
});

Shiny.addCustomMessageHandler("save", ({ name, content }) => {
  const href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))]));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
});

// A view is replaced whole at each change. Its commands stay open, and a control that an error names is unfolded.
all(".shiny-html-output").forEach((output) => {
  let commandsOpen = false;
  output.addEventListener("toggle", ({ target }) => (commandsOpen = target.open), true);
  new MutationObserver(() => {
    if (commandsOpen) output.querySelector("details")?.setAttribute("open", "");
    const error = output.querySelector(".alert-danger")?.textContent ?? "";
    all(".sidebar details label, .tab-pane.active details label").forEach((label) => {
      if (error.includes(`“${label.textContent}”`)) unfold(label);
    });
  }).observe(output, { childList: true });
});

// Too large a file or text is stopped here with a message. Sent to the server, it would break the connection.
function refuse(event, isTooLarge, message) {
  all(".shiny-input-container > .alert").forEach((earlier) => earlier.remove());
  if (!isTooLarge) return false;
  event.stopImmediatePropagation();
  event.preventDefault();
  event.target.closest(".shiny-input-container").append(Object.assign(document.createElement("div"),
    { className: "alert alert-danger", role: "alert", textContent: message }));
  return true;
}
document.addEventListener("change", (event) => {
  const { type, files } = event.target;
  if (type === "file" && refuse(event, files[0]?.size > settings.uploadBytes, settings.uploadMessage)) event.target.value = "";
}, true);
document.addEventListener("beforeinput", (event) => {
  const box = event.target, { most, tooLong } = box.closest("[data-most]")?.dataset ?? {};
  if (!most) return;
  const text = box.value.slice(0, box.selectionStart) + (event.data ?? "") + box.value.slice(box.selectionEnd);
  const isTable = box.tagName === "TEXTAREA";
  refuse(event, !isTable && text.length > most, tooLong);
  if (isTable && text.length > most) {
    // A browser takes minutes to show many lines in a box, so a long paste is sent as a file.
    const upload = control(box.id.replace("_text", "_file")), carrier = new DataTransfer();
    event.preventDefault();
    carrier.items.add(new File([text], "pasted.txt"));
    upload.files = carrier.files;
    upload.dispatchEvent(new Event("change", { bubbles: true }));
  }
}, true);
