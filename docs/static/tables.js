// No column may hide beyond the edge of the screen. In a table that is too wide, rows of sentences become cards
// whose cells carry their columns' names. A table of short entries scrolls, and says so.
const SENTENCE = 40; // characters

function fitTables() {
  for (const wrapper of document.querySelectorAll("article .table-wrapper")) {
    wrapper.classList.remove("cards", "scrolls");
    if (wrapper.scrollWidth <= wrapper.clientWidth + 1) continue;
    const names = [...wrapper.querySelectorAll("thead th")].map((cell) => cell.textContent.trim());
    const cells = [...wrapper.querySelectorAll("tbody td")];
    for (const cell of cells) {
      cell.dataset.name = names[cell.cellIndex] ?? "";
      cell.classList.toggle("long", cell.textContent.length > SENTENCE);
      cell.classList.toggle("blank", !cell.textContent.trim());
    }
    wrapper.classList.add(wrapper.querySelector("td.long") ? "cards" : "scrolls");
  }
}

addEventListener("DOMContentLoaded", fitTables);
addEventListener("load", fitTables);
addEventListener("resize", fitTables);
addEventListener("toggle", fitTables, true); // a folded table has no width
