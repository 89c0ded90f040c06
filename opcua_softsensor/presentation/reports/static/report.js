"use strict";
// Draws the plots from the top down, so that the first are there at once.
(async () => {
  const figures = JSON.parse(document.getElementById("figures").textContent);
  for (const [index, card] of document.querySelectorAll(".card").entries()) {
    await Plots.draw(card, figures[index]);
    await new Promise((resolve) => setTimeout(resolve));
  }
  document.body.classList.add("drawn");
})();
