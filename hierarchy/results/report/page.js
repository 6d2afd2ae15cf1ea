"use strict";

const figures = JSON.parse(document.getElementById("figures").textContent);
const waiting = [...document.querySelectorAll(".plot")];

// One plot at a time, so that the page can be read and scrolled meanwhile.
async function drawNext() {
  const element = waiting.shift();
  if (!element) {
    document.body.dataset.drawn = "all";
    return;
  }
  const name = element.dataset.figure;
  // A plot takes the height that its row of cards has.
  const layout = { ...figures[name].layout, height: undefined };
  element.style.height = element.style.minHeight = `${element.parentElement.clientHeight}px`;
  try {
    await Plotly.newPlot(element, figures[name].data, layout, {
      responsive: true,
      displaylogo: false,
      // Listed by hand, so that no button can send the data anywhere.
      modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
      toImageButtonOptions: { filename: name, format: "svg" },
    });
  } finally {
    setTimeout(drawNext);
  }
}
drawNext();

const links = [...document.querySelectorAll("nav a")];

function markCurrentSection() {
  const reached = (link) => document.querySelector(link.hash).getBoundingClientRect().top < 200;
  const current = links.findLast(reached) ?? links[0];
  for (const link of links) link.classList.toggle("current", link === current);
}
addEventListener("scroll", markCurrentSection, { passive: true });
markCurrentSection();
