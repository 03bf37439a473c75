(() => {
  const { frames, names } = data.map, show = networkMap(data.map);
  if (frames) {
    const slider = document.getElementById("period"), button = document.getElementById("play");
    let timer = null;
    const showFrame = () => {
      const frame = frames[slider.valueAsNumber];
      show(frame.ues.map(([ue, x, y, ...use]) => [x, y, ...names[ue], ...use]), frame.resting, undefined, slider.valueAsNumber);
      document.getElementById("period-name").textContent = frame.caption;
    };
    const stop = () => { clearInterval(timer); timer = null; button.textContent = "Play"; };
    const step = () => { slider.stepUp(); showFrame(); if (slider.value === slider.max) stop(); };
    button.addEventListener("click", () => {
      if (timer) return stop();
      if (slider.value === slider.max) { slider.value = 0; showFrame(); }
      timer = setInterval(step, 120);
      button.textContent = "Pause";
    });
    slider.addEventListener("input", () => { stop(); showFrame(); });
    showFrame();
  }
})();
