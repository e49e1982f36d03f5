"use strict";
const run = JSON.parse(document.getElementById("run").textContent);
const [canvas, button, slider, caption] = ["scene", "play", "moment", "caption"].map((id) => document.getElementById(id));
const pen = canvas.getContext("2d");
const tubeColours = new Map(run.colours.intentions);
const METRES_HIGH = 64;

function line(points, colour, width, dashes = []) {
    pen.beginPath();
    points.forEach(([x, y]) => pen.lineTo(x, y));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dashes);
    pen.stroke();
}

function footprint([x, y, heading, length, width], colour) {
    pen.save();
    pen.translate(x, y);
    pen.rotate(heading);
    pen.fillStyle = colour;
    pen.fillRect(-length / 2, -width / 2, length, width);
    pen.fillStyle = "#ffffffb0"; // a windscreen, to show the front
    pen.fillRect(length / 8, -0.4 * width, length / 8, 0.8 * width);
    pen.restore();
}

function tube({ intention, probability, discs }) {
    pen.beginPath();
    for (const [x, y, radius] of discs) {
        pen.moveTo(x + radius, y);
        pen.arc(x, y, radius, 0, 2 * Math.PI);
    }
    Object.assign(pen, { fillStyle: tubeColours.get(intention), globalAlpha: 0.2 + 0.35 * probability });
    pen.fill();
    pen.globalAlpha = 1;
    line(discs, tubeColours.get(intention), 0.12);
}

function draw(number) {
    const frame = run.frames[number];
    const scale = canvas.height / METRES_HIGH;
    // The view keeps to the junction, and follows the ego only as far as it must.
    const [x, y] = frame.ego.map((place) => place - Math.max(-24, Math.min(24, place)));
    pen.resetTransform();
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.setTransform(scale, 0, 0, -scale, canvas.width / 2 - scale * x, canvas.height / 2 + scale * y);
    run.lanes.forEach((lane) => line(lane, "#eceff2", 3.2));
    run.lanes.forEach((lane) => line(lane, "#cdd3d9", 0.08));
    run.lines.forEach((ends) => line(ends, "#5b6670", 0.3));
    line(run.route, run.colours.ego, 0.1, [0.7, 0.7]);
    frame.tubes.forEach(tube);
    line(frame.plan, run.colours.ego, 0.4);
    frame.vehicles.forEach((vehicle) => footprint(vehicle, run.colours.vehicle));
    footprint(frame.ego, run.colours.ego);
    pen.resetTransform();
    Object.assign(pen, { fillStyle: "#5b6670", font: "22px sans-serif" });
    pen.fillRect(24, canvas.height - 24, 10 * scale, 3);
    pen.fillText("10 m", 24, canvas.height - 34);
    slider.value = number;
    caption.textContent = `${frame.time.toFixed(2)} s, ${(3.6 * frame.speed).toFixed(1)} km/h, ${frame.status}`;
}

let request = null;

function pause() {
    cancelAnimationFrame(request);
    request = null;
    button.textContent = "Play";
}

function play() {
    const first = run.frames[0].time; // a replay may show the middle of a log
    const began = performance.now() - 1000 * (run.frames[slider.value].time - first);
    const duration = run.frames.at(-1).time - first + 1; // it rests for a second at the end
    const advance = () => {
        const time = first + (((performance.now() - began) / 1000) % duration);
        draw(Math.max(run.frames.findLastIndex((frame) => frame.time <= time), 0));
        request = requestAnimationFrame(advance);
    };
    button.textContent = "Pause";
    advance();
}

button.addEventListener("click", () => (request === null ? play() : pause()));
slider.addEventListener("input", () => {
    pause();
    draw(Number(slider.value));
});

// It opens on the moment when the end of a tube comes nearest to the ego, which is also what a print shows.
const gaps = run.frames.map(({ ego, tubes }) =>
    Math.min(1e9, ...tubes.map(({ discs }) => Math.hypot(discs.at(-1)[0] - ego[0], discs.at(-1)[1] - ego[1]))));
slider.max = run.frames.length - 1;
draw(gaps.indexOf(Math.min(...gaps)));
if (!matchMedia("(prefers-reduced-motion: reduce)").matches) {
    new IntersectionObserver(([seen]) => (seen.isIntersecting ? request ?? play() : pause()), { threshold: 0.5 }).observe(canvas);
}
