// Unpacks the page's data, draws each chart when it comes into view, and ties the parts together.

const STEPS = { earlier: [-0.5, -0.5], later: [0.5, 0.5], in: [0.25, -0.25], out: [-0.5, 0.5] };

async function unpack(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

let drawing = Promise.resolve();

// Hundreds of charts would take a minute to draw. One at a time, the page stays responsive.
function drawWhenSeen(element, makeFigure) {
  let isSeen = false;
  async function draw() {
    if (!isSeen || element.view) return;
    element.view = await Bokeh.Plotting.show(makeFigure(), element);
    await element.view.ready;
    element.classList.add("ready");
    await new Promise((resume) => setTimeout(resume));
  }
  function notice(entries) {
    isSeen = entries.at(-1).isIntersecting;
    if (isSeen) drawing = drawing.then(draw).catch(reportError);
  }
  const observer = new IntersectionObserver(notice, { rootMargin: "200px" });
  observer.observe(element);
}

// Turns the model's values into places on its charts.
function placeValues(model, axis) {
  for (const chart of [...model.charts, model.map].filter(Boolean)) {
    chart.yScale = model.is_series ? LINEAR : scaleFor(chart.y);
    chart.xScale = chart === model.map ? scaleFor(chart.x) : { place: (x) => x * axis.unit };
    [chart.x, chart.y] = [chart.x.map(chart.xScale.place), chart.y.map(chart.yScale.place)];
  }
  model.step *= axis.unit;
  placeSpans(model, axis);
}

function placeSpans(lane, axis) {
  for (const span of [lane, ...lane.incidents]) {
    [span.start, span.end] = [span.start * axis.unit, span.end * axis.unit];
  }
}

function setUpModel(model, section, axis) {
  placeValues(model, axis);
  const last = Math.max(model.end, ...model.incidents.map((incident) => incident.end));
  const views = [[range(model.start, last, 0.01), axis]];
  if (model.map) views.push([range(model.map.x[0] ?? 0, model.map.x.at(-1) ?? 1, 0.03), AXES.feature]);
  const ranges = views.map(([whole]) => new Bokeh.Range1d(whole));
  const [shown] = ranges;
  const showAll = () => ranges.forEach((each, n) => each.setv(views[n][0]));

  section.classList.toggle("few", model.features.length < 3);
  for (const element of section.querySelectorAll("[data-chart]")) {
    const [index, n] = element.dataset.chart === "map" ? [-1, 1] : [+element.dataset.chart, 0];
    drawWhenSeen(element, () => chartFigure(model, index, views[n][1], ranges[n]));
    element.ondblclick = showAll;
  }
  for (const button of section.querySelectorAll("button")) {
    button.onclick = () => {
      if (button.value === "all") return showAll();
      const [[left, right], width] = [STEPS[button.value], shown.end - shown.start];
      shown.setv({ start: shown.start + left * width, end: shown.end + right * width });
    };
  }

  function goTo(incident) {
    section.open = true;
    if (incident) shown.setv(surroundings(model, incident, 300));
    else showAll();
    const chart = section.querySelector(`[data-chart="${incident?.charts[0]}"]`);
    (chart ?? section).scrollIntoView({ block: chart ? "center" : "start" });
  }
  for (const incident of model.incidents) {
    for (const link of document.querySelectorAll(`.close-up[data-rank="${incident.rank}"]`)) {
      drawWhenSeen(link, () => closeUpFigure(model, incident, axis));
      link.onclick = (event) => {
        event.preventDefault();
        goTo(incident);
      };
    }
  }
  return goTo;
}

async function main() {
  document.body.classList.add("scripted");
  turnOffLongPresses();
  const { axis, models, lanes } = await unpack(document.getElementById("data"));
  const ways = models.map((model, n) => {
    return setUpModel(model, document.getElementById(`model-${n}`), AXES[axis]);
  });
  const overview = document.getElementById("overview");
  if (!overview) return;
  for (const lane of lanes) placeSpans(lane, AXES[axis]);
  const all = [...models, ...lanes];
  overview.style.setProperty("--troubled", all.filter((lane) => lane.incidents.length).length);
  const choose = (lane, incident) => ways[lane]?.(incident);
  drawWhenSeen(overview, () => overviewFigure(all, AXES[axis], choose));
}

main();
