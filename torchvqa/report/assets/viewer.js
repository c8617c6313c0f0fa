// Frames under a wipe. All the stages of a viewer share one zoom and one place.
const pictures = document.getElementById("pictures").content.children;
const sourceOf = (place) => pictures[place].getAttribute("src");
const within = (value, least, most) => Math.min(Math.max(value, least), most);

function startViewer(viewer) {
  const all = (selector) => [...viewer.querySelectorAll(selector)];
  const stages = all(".stage"), moments = all(".moment"), [slider] = all(".wipe");
  // A zoom is in screen pixels for each of the frame's, and null fits the frame in.
  const state = { moment: 0, wipe: +slider.value, zoom: null, x: 0.5, y: 0.5, map: false };
  const first = stages[0].querySelector("img");
  const fitting = () => devicePixelRatio * Math.min(stages[0].clientWidth / first.naturalWidth, stages[0].clientHeight / first.naturalHeight);

  function draw() {
    const [hasReference, hasMap] = JSON.parse(moments[state.moment].dataset.panes)[0].slice(1).map((place) => place !== null);
    const wipe = hasReference ? state.wipe : 100;
    slider.value = wipe;
    for (const control of [slider, ...all("[data-key=f]")]) control.hidden = !hasReference;
    for (const button of all("[data-key=m]")) Object.assign(button, { hidden: !hasMap, ariaPressed: state.map });
    all("[data-key=f]")[0].ariaPressed = wipe === 0;
    all(".legend")[0].hidden = !state.map;
    if (!first.naturalWidth) return;
    for (const stage of stages) stage.style.aspectRatio = first.naturalWidth / first.naturalHeight;
    const zoom = state.zoom ?? fitting();
    const [width, height] = [first.naturalWidth, first.naturalHeight].map((side) => side * zoom / devicePixelRatio);
    const start = (room, size, centre) => Math.round(size <= room ? (room - size) / 2 : within(room / 2 - centre * size, room - size, 0));
    const left = start(stages[0].clientWidth, width, state.x), top = start(stages[0].clientHeight, height, state.y);
    viewer.classList.toggle("zoomed", zoom > fitting() * 1.01);
    viewer.classList.toggle("enlarged", state.zoom !== null && zoom >= 1);
    all(".zoom")[0].textContent = `${Math.round(100 * zoom)}%`;
    for (const image of all(".pane img")) image.style.cssText = `left:${left}px;top:${top}px;width:${width}px;height:${height}px`;
    for (const image of all(".map")) image.hidden = !(state.map && hasMap);
    for (const pane of all(".reference")) pane.style.clipPath = `inset(0 0 0 ${wipe}%)`;
    for (const line of all(".divider")) Object.assign(line, { hidden: wipe % 100 === 0 }).style.left = `${wipe}%`;
  }

  function show(index) {
    state.moment = (index + moments.length) % moments.length;
    const { panes, focus, caption, legend, place } = moments[state.moment].dataset;
    JSON.parse(panes).forEach((places, stage) => [".video img", ".reference img", ".map"].forEach((selector, kind) => {
      if (places[kind] !== null) stages[stage].querySelector(selector).src = sourceOf(places[kind]);
    }));
    [state.x, state.y] = JSON.parse(focus);
    moments.forEach((button, own) => { button.ariaPressed = own === state.moment; });
    all(".caption")[0].textContent = caption;
    all(".legend")[0].textContent = legend;
    for (const line of all(".now")) for (const end of ["x1", "x2"]) line.setAttribute(end, `${place}%`);
    draw();
  }

  function pan(across, down) {
    const { width, height } = first.getBoundingClientRect();
    const moved = (centre, step, room, size) => {
      const edge = Math.min(room / size / 2, 0.5);
      return within(within(centre, edge, 1 - edge) + step / size, edge, 1 - edge);
    };
    state.x = moved(state.x, across, stages[0].clientWidth, width);
    state.y = moved(state.y, down, stages[0].clientHeight, height);
  }

  const octave = () => Math.log2(state.zoom ?? fitting());
  const actions = {
    f: () => { state.wipe = state.wipe === 0 ? 100 : 0; },
    m: () => { state.map = !state.map; },
    "[": () => { state.wipe = Math.max(state.wipe - 10, 0); },
    "]": () => { state.wipe = Math.min(state.wipe + 10, 100); },
    "+": () => { state.zoom = Math.min(2 ** (Math.floor(octave()) + 1), 64); },
    "-": () => { const less = 2 ** (Math.ceil(octave()) - 1); state.zoom = less > fitting() ? less : null; },
    0: () => { state.zoom = null; },
    1: () => { state.zoom = 1; },
    n: () => show(state.moment + 1),
    p: () => show(state.moment - 1),
    arrowleft: () => pan(-60, 0), arrowright: () => pan(60, 0), arrowup: () => pan(0, -60), arrowdown: () => pan(0, 60),
  };
  actions["="] = actions["+"];
  const act = (key) => { actions[key](); draw(); };

  viewer.addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase(), isArrow = key.startsWith("arrow");
    if (!(key in actions) || event.ctrlKey || event.metaKey || event.altKey) return;
    if (isArrow && (event.target === slider || !viewer.classList.contains("zoomed"))) return;
    event.preventDefault();
    act(key);
  });
  for (const button of all("[data-key]")) button.addEventListener("click", () => act(button.dataset.key));
  moments.forEach((button, index) => button.addEventListener("click", () => show(index)));
  slider.addEventListener("input", () => { state.wipe = +slider.value; draw(); });
  for (const stage of stages) {
    let last = null;
    stage.addEventListener("pointerdown", (event) => { stage.setPointerCapture(event.pointerId); last = event; });
    stage.addEventListener("lostpointercapture", () => { last = null; });
    stage.addEventListener("pointermove", (event) => {
      if (!last) return;
      const box = stage.getBoundingClientRect();
      if (viewer.classList.contains("zoomed")) pan(last.clientX - event.clientX, last.clientY - event.clientY);
      else state.wipe = within(100 * (event.clientX - box.left) / box.width, 0, 100);
      last = event;
      draw();
    });
    stage.addEventListener("dblclick", (event) => {
      const box = stage.querySelector("img").getBoundingClientRect();
      [state.x, state.y] = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
      act("+");
    });
  }
  for (const timeline of all(".timeline")) timeline.addEventListener("click", (event) => {
    const box = timeline.querySelector("svg").getBoundingClientRect(), label = event.target.closest(".lane")?.dataset.label;
    // Of two metrics at one frame, the one whose lane was clicked wins.
    const gaps = moments.map(({ dataset }) => Math.abs(dataset.place - 100 * (event.clientX - box.left) / box.width) + (dataset.label !== label) / 1000);
    show(gaps.indexOf(Math.min(...gaps)));
    stages[0].focus({ preventScroll: true });
  });
  first.addEventListener("load", draw);
  new ResizeObserver(draw).observe(stages[0]);
  show(0);
}

// A viewer decodes its frames only when it comes near the screen, or gets the focus.
const waiting = new Set(document.querySelectorAll(".viewer"));
const wake = (viewer) => waiting.delete(viewer) && startViewer(viewer);
const nearing = new IntersectionObserver((entries) => entries.forEach((entry) => entry.isIntersecting && wake(entry.target)), { rootMargin: "800px" });
for (const viewer of waiting) {
  nearing.observe(viewer);
  viewer.addEventListener("focusin", () => wake(viewer));
}
for (const image of document.querySelectorAll("img[data-place]")) image.src = sourceOf(image.dataset.place);
