const slider = document.getElementById("budget"), stops = document.querySelectorAll(".stop");
function show() {
  stops.forEach((stop, k) => { stop.hidden = k !== slider.valueAsNumber; });
  slider.setAttribute("aria-valuetext", stops[slider.valueAsNumber].firstElementChild.textContent);
}
slider.addEventListener("input", show);
slider.parentElement.hidden = false;
show();
