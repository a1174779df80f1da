// Sliders write into their number boxes. While the server works only the latest move is kept, so drags never queue.
const settings = document.currentScript.dataset;
const waiting = new Set();
const sliderOf = (name) => document.querySelector(`input[type=range][data-for="${name}"]`);

function send() {
  if (document.documentElement.classList.contains("shiny-busy")) return;
  waiting.forEach((box) => $(box).trigger("change"));
  waiting.clear();
}

document.addEventListener("input", ({ target }) => {
  if (!target.dataset.for) return;
  const box = document.getElementById(target.dataset.for);
  box.value = target.value;
  waiting.add(box);
  send();
});
$(document).on("shiny:idle", () => setTimeout(send));
$(document).on("change input", "input[type=number]", ({ target }) => {
  if (sliderOf(target.id) && target.value !== "") sliderOf(target.id).value = target.value;
});

// All of a study's values arrive at once, so no half-changed study is ever computed.
Shiny.addCustomMessageHandler("show", ({ values, ranges }) => {
  for (const [name, [min, max, step]] of Object.entries(ranges)) Object.assign(sliderOf(name), { min, max, step });
  for (const [name, value] of Object.entries(values)) $(`#${name}`).val(value ?? "").trigger("change");
});

// Column names and labels become options as text, never as markup.
Shiny.addCustomMessageHandler("options", ({ name, options, selected }) => {
  const list = document.getElementById(name);
  const kept = options.includes(list.value) ? list.value : selected;
  list.replaceChildren(new Option("Choose", ""), ...options.map((text) => new Option(text, text)));
  $(list).val(kept ?? "").trigger("change");
});

document.addEventListener("change", (event) => {
  const { target } = event;
  if (target.type !== "file") return;
  const holder = target.closest(".shiny-input-container");
  holder.querySelector(".alert")?.remove();
  if (!(target.files[0]?.size > Number(settings.uploadBytes))) return;
  event.stopImmediatePropagation();
  target.value = "";
  holder.append(Object.assign(document.createElement("div"),
    { className: "alert alert-danger", role: "alert", textContent: settings.uploadMessage }));
}, true);
