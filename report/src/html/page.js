const UNITS = { ns: 1e-9, us: 1e-6, ms: 1e-3, k: 1e3, M: 1e6, G: 1e9, Ki: 1024, Mi: 1024 ** 2 };

// A cell's figure, with its unit applied. NaN if it has none.
function figure(text) {
  if (text.startsWith("+∞")) return Infinity;
  const found = /^[≥p]?([-+]?\d+(?:\.\d+)?)(ns|us|ms|Ki|Mi|k|M|G)?/.exec(text);
  return found ? found[1] * (UNITS[found[2]] ?? 1) : NaN;
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const rising = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const words = new Intl.Collator("en", { numeric: true });
  const rows = [...body.rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return { row, text, value: figure(text) };
  });
  // Cells with no figure stand last either way.
  const order = (a, b) => (a.value - b.value || words.compare(a.text, b.text)) * (rising ? 1 : -1);
  rows.sort((a, b) => isNaN(a.value) - isNaN(b.value) || order(a, b));
  body.replaceChildren(...rows.map(({ row }) => row));
}

// A browser's own tooltip is slow, and a phone has none.
function showValue({ target, clientX, clientY }) {
  const tip = document.getElementById("tip");
  const title = target.closest("svg") && target.querySelector(":scope > title");
  if (title) {
    target.dataset.value = title.textContent;
    title.remove();
  }
  tip.hidden = !target.dataset.value;
  if (tip.hidden) return;
  tip.textContent = target.dataset.value;
  tip.style.left = "0";
  tip.style.left = `${Math.max(0, Math.min(clientX + 10, document.documentElement.clientWidth - tip.offsetWidth - 4))}px`;
  tip.style.top = `${Math.max(0, clientY - tip.offsetHeight - 10)}px`;
}

addEventListener("pointerover", showValue);
addEventListener("click", ({ target }) => target.matches("th") && sortBy(target));
addEventListener("keydown", ({ target, key }) => key === "Enter" && target.matches("th") && sortBy(target));
