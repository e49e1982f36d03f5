"use strict";
const METRES_HIGH = 64;

function line(pen, points, colour, width, dashes = []) {
    pen.beginPath();
    points.forEach(([x, y]) => pen.lineTo(x, y));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dashes);
    pen.stroke();
}

function footprint(pen, [x, y, heading, length, width], colour) {
    pen.save();
    pen.translate(x, y);
    pen.rotate(heading);
    pen.fillStyle = colour;
    pen.fillRect(-length / 2, -width / 2, length, width);
    pen.fillStyle = "#ffffffb0"; // a windscreen, to show the front
    pen.fillRect(length / 8, -0.4 * width, length / 8, 0.8 * width);
    pen.restore();
}

function tube(pen, { probability, discs }, colour) {
    pen.beginPath();
    for (const [x, y, radius] of discs) {
        pen.moveTo(x + radius, y);
        pen.arc(x, y, radius, 0, 2 * Math.PI);
    }
    Object.assign(pen, { fillStyle: colour, globalAlpha: 0.2 + 0.35 * probability });
    pen.fill();
    pen.globalAlpha = 1;
    line(pen, discs, colour, 0.12);
}

function ring(pen, [x, y], colour) {
    pen.beginPath();
    pen.arc(x, y, 1.1, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: colour, lineWidth: 0.35 });
    pen.stroke();
}

function label(pen, text, { x, y }, colour) {
    Object.assign(pen, { font: "20px sans-serif", textAlign: "center", strokeStyle: "#fff", lineWidth: 5, fillStyle: colour });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
}

function scene(canvas, run, frame) {
    const pen = canvas.getContext("2d");
    const scale = canvas.height / METRES_HIGH;
    const tubeColours = new Map(run.colours.intentions);
    const colourOf = (number) => (number === frame.deciding ? run.colours.conflict : run.colours.vehicle);
    // The view keeps to the junction, and follows the ego only as far as it must.
    const [x, y] = frame.ego.map((place) => place - Math.max(-24, Math.min(24, place)));
    pen.resetTransform();
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.setTransform(scale, 0, 0, -scale, canvas.width / 2 - scale * x, canvas.height / 2 + scale * y);
    run.lanes.forEach((lane) => line(pen, lane, "#eceff2", 3.2));
    run.lanes.forEach((lane) => line(pen, lane, "#cdd3d9", 0.08));
    run.lines.forEach((ends) => line(pen, ends, "#5b6670", 0.3));
    line(pen, run.route, run.colours.ego, 0.1, [0.7, 0.7]);
    frame.tubes.forEach((each) => tube(pen, each, tubeColours.get(each.intention)));
    line(pen, frame.conflict, `${run.colours.conflict}70`, 2.2);
    line(pen, frame.plan, run.colours.ego, 0.4);
    frame.vehicles.forEach((vehicle, number) => footprint(pen, vehicle, colourOf(number)));
    footprint(pen, frame.ego, run.colours.ego);
    if (frame.driver) ring(pen, frame.driver, run.colours.driver);
    const toPixels = pen.getTransform();
    pen.resetTransform();
    frame.vehicles.forEach(([x, y], number) =>
        label(pen, frame.labels[number], toPixels.transformPoint({ x, y: y + 2.4 }), colourOf(number)));
    Object.assign(pen, { fillStyle: "#5b6670", font: "22px sans-serif", textAlign: "left" });
    pen.fillRect(24, canvas.height - 24, 10 * scale, 3);
    pen.fillText("10 m", 24, canvas.height - 34);
}

function setUp(player, run) {
    const [canvas, button, slider, caption] = ["canvas", "button", "input", "output"].map((tag) => player.querySelector(tag));
    let request = null;

    function draw(number) {
        const frame = run.frames[number];
        scene(canvas, run, frame);
        slider.value = number;
        caption.textContent = `${frame.time.toFixed(2)} s, ${(3.6 * frame.speed).toFixed(1)} km/h, ${frame.status}`;
    }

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

    slider.max = run.frames.length - 1;
    draw(run.opens_at); // the worst moment, which is also what a print shows
    if (!matchMedia("(prefers-reduced-motion: reduce)").matches) {
        new IntersectionObserver(([seen]) => (seen.isIntersecting ? request ?? play() : pause()), { threshold: 0.5 }).observe(canvas);
    }
}

const runs = JSON.parse(document.getElementById("runs").textContent); // in the order of the page's players
document.querySelectorAll(".player").forEach((player, number) => setUp(player, runs[number]));
