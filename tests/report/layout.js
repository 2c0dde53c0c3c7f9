// What is clipped or overprinted on the page, as a list of complaints.
() => {
  const faults = [];
  const inside = (a, b) =>
    a.left >= b.left - 1 && a.right <= b.right + 1 && a.top >= b.top - 1 && a.bottom <= b.bottom + 1;
  const overlap = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;
  const width = document.documentElement.clientWidth;
  for (const part of document.querySelectorAll("table, .chart, p, dl")) {
    const box = part.getBoundingClientRect();
    if (box.right > width + 1 || part.parentElement.scrollWidth > part.parentElement.clientWidth + 1)
      faults.push(`too wide: ${part.textContent.trim().slice(0, 60)}`);
  }
  for (const chart of document.querySelectorAll(".chart")) {
    const name = chart.querySelector(".gtitle").textContent;
    const texts = [...chart.querySelectorAll("text")]
      .filter((text) => text.textContent.trim())
      .map((text) => [text.textContent, text.getBoundingClientRect()]);
    texts.forEach(([words, box], i) => {
      if (!inside(box, chart.getBoundingClientRect())) faults.push(`${name}: clipped: ${words}`);
      for (const [others, other] of texts.slice(0, i))
        if (overlap(box, other)) faults.push(`${name}: ${words} overprints ${others}`);
    });
    const bar = chart.querySelector(".legend .scrollbar");
    if (bar && bar.getBoundingClientRect().height > 0) faults.push(`${name}: the legend scrolls`);
  }
  return faults;
}
