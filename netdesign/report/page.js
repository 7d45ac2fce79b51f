const data = JSON.parse(document.getElementById("data").textContent);
const selector = document.getElementById("period");
const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 5 });

function show(period) {
  let inService = 0, built = 0, fullest = 0;
  const arrows = document.querySelectorAll("#arrows polygon"), marks = document.querySelectorAll("#new line");
  document.querySelectorAll("#links line").forEach((line, link) => {
    const capacity = data.capacity[period][link], load = data.load[period][link];
    line.style.stroke = capacity ? data.colours[period][link] : "";
    line.style.strokeWidth = capacity ? data.widths[period][link] : 1.2;
    line.style.strokeDasharray = capacity ? "" : "1 5";
    if (arrows.length) arrows[link].style.visibility = capacity ? "visible" : "hidden";
    if (marks.length) marks[link].style.strokeWidth = capacity && data.isNew[period][link] ? data.widths[period][link] + 12 : 0;
    line.firstChild.textContent = data.names[link] + ": " + (capacity
      ? `${number(load)} of ${number(capacity)} (${Math.round(100 * load / capacity)}%)`
      : "not in service");
    inService += Number(capacity !== 0);
    built += Number(data.built[period][link]);
    fullest = Math.max(fullest, capacity ? load / capacity : 0);
  });
  document.getElementById("state").textContent = `${inService} of ${data.names.length} links in service, `
    + `${built} with new capacity; the fullest is at ${Math.round(100 * fullest)}%`;
}

if (selector) selector.addEventListener("change", () => show(Number(selector.value)));
show(selector ? Number(selector.value) : 0);
