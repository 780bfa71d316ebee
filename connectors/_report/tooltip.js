// One tooltip for the page, which tells of one record. Users' text reaches it only as text nodes.

const REACH = { mark: 14, dot: 8 }; // pixels

// An outlier near the pointer comes first. In a series, any record above or below it will do.
function rowAt(model, chart, { x_scale, y_scale }, [x, y]) {
  const across = (row) => Math.abs(x_scale.compute(chart.x[row]) - x);
  const apart = (row) => Math.hypot(across(row), y_scale.compute(chart.y[row]) - y);
  const nearest = (rows, distance, reach) => {
    let best;
    for (const row of rows) if (distance(row) < reach) [best, reach] = [row, distance(row)];
    return best;
  };
  const [from, to] = [-1, 1].map((way) => indexAt(chart.x, x_scale.invert(x + way * 50)));
  const near = Array.from({ length: to - from }, (_, n) => from + n);
  const marked = nearest([...chart.marks.map((mark) => mark.row), ...chart.labelled], apart, REACH.mark);
  return marked ?? (model.is_series ? nearest(near, across, Infinity) : nearest(near, apart, REACH.dot));
}

function describe(model, chart, axis, row) {
  const [x, low, high] = [chart.x[row], chart.low[row], chart.high[row]];
  const mark = chart.marks.find((each) => each.row === row);
  const during = model.incidents.find(({ start, end }) => start <= x && x <= end);
  return [
    chart === model.map ? readable(chart.xScale.value(x)) : axis.word(x),
    mark?.origin,
    readable(chart.yScale.value(chart.y[row])),
    low != null && `normal: ${readable(low)} to ${readable(high)}`,
    chart.labelled.includes(row) && "labelled as an outlier",
    mark && `${mark.type} outlier`,
    ...(mark?.reasons ?? []),
    mark?.number ? `incident #${mark.number}` : model.is_series && during && `during incident #${during.number}`,
  ].filter(Boolean);
}

function addTooltip(element, model, chart, axis) {
  const box = document.getElementById("tooltip");
  const hide = () => (box.hidden = true);
  function show({ clientX, clientY }) {
    if (!element.classList.contains("ready")) return;
    const [{ frame }, { left, top }] = [element.view, element.getBoundingClientRect()];
    const row = rowAt(model, chart, frame, [clientX - left, clientY - top]);
    if (row === undefined) return hide();
    const [x, y] = [frame.x_scale.compute(chart.x[row]), frame.y_scale.compute(chart.y[row])];
    if (!frame.bbox.contains(x, y)) return hide();
    const text = box.firstChild;
    text.replaceChildren();
    for (const line of describe(model, chart, axis, row)) {
      text.appendChild(document.createElement("div")).append(line);
    }
    box.hidden = false;
    // The box itself is a ring around the record. Its text stays within the window.
    Object.assign(box.style, { left: `${left + x + scrollX}px`, top: `${top + y + scrollY}px` });
    const room = document.documentElement.clientWidth - 8 - (left + x);
    text.style.left = `${Math.max(8 - left - x, Math.min(-text.offsetWidth / 2, room - text.offsetWidth))}px`;
    text.style.top = `${top + y > text.offsetHeight + 60 ? -text.offsetHeight - 12 : 12}px`;
  }
  element.onpointermove = element.onclick = show;
  element.onmouseleave = hide;
}
