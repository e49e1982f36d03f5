"""The application's own C, on the host. cantools makes its inputs from the DBC file, and autosar-e2e protects them."""

import shutil
from dataclasses import asdict, replace
from random import Random

import can
import e2e
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mock_ecu import INPUTS, CrashError, Gateway, compiled_application, crowd, database, garbage, mock_ecu
from running import plant

import gpmpc_codegen as gpmpc
from gpmpc_codegen import GpmpcError
from gpmpc_codegen.bus.bit_timing import bit_timings
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.frames import REASON_WORDS, SIGNAL_WORDS, STATUSES, frames_of
from gpmpc_codegen.junction.runtime.controller import Probe
from gpmpc_codegen.junction.runtime.interface import REASONS, SIGNALS
from gpmpc_codegen.junction.traffic.closed_loop import ego_on_route
from gpmpc_codegen.junction.traffic.plant import advance
from gpmpc_codegen.junction.verification.bus_vehicle import BusCommand
from gpmpc_codegen.project.can_settings import CanSettings


@pytest.fixture(scope="module")
def program(crossroads, tmp_path_factory):
    return compiled_application(crossroads, tmp_path_factory.mktemp("application") / "ecu")


@pytest.fixture
def car(program, crossroads):
    with mock_ecu(program) as ecu:
        yield Gateway(ecu, crossroads)


def test_frames_from_the_dbc_alone_drive_it_as_python_drives_the_host(car, crossroads):
    budget = crossroads.build("stm32h743", None, "can").budget
    with Probe(crossroads.on_host("static", "float32"), budget) as host:
        for step in range(150):
            car.ego = gpmpc.Ego(*map(round, asdict(car.ego).values(), (3, 3, 3, 5, 4)))
            vehicles = crowd(4, round(0.32 * step, 2))
            said = car.period(objects={"vehicles": vehicles}, orders={"has_set_speed": 1, "set_speed": 7.5})
            output = host.step(car.ego, vehicles, "green", 7.5)
            assert said["acceleration"] == pytest.approx(output.acceleration, abs=0.0005)  # its resolution
            assert said["steering_rate"] == pytest.approx(output.steering_rate, abs=0.0001)
            assert (said["status"], said["route"], said["counter"]) == (output.status, output.route, step + 1)
            assert said["reason_id"] == (output.reason or 0)
            car.ego = advance(car.ego, output, crossroads.design)
    assert said["reason"] == "object"


def spoilt(name, at):
    return lambda car: [
        (own, content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]) for own, content in car.frames(name)
    ]


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize(
    ("fault", "make"),
    [
        ("silent", lambda name: lambda car: []),
        ("counter", lambda name: {"counter": 3}),
        ("counter", lambda name: lambda car: car.frames(name, counter=2 + car.counter % 2)),
        ("damaged", lambda name: spoilt(name, 5)),
        ("damaged", lambda name: lambda car: [(own, content[:8]) for own, content in car.frames(name)]),
    ],
    ids=["silent", "stuck", "stuck on two", "a flipped bit", "cut short"],
)
def test_an_input_is_bridged_twice_then_lost_and_then_taken_up_again(car, name, fault, make):
    before = [car.period() for _ in range(3)]
    during = [car.period(**{name: make(name)}) for _ in range(6)]
    after = [car.period() for _ in range(2)]
    assert [each["status"] == "fallback" for each in before + during + after[1:]] == [False] * 5 + [True] * 4 + [False]
    assert [(each[f"{name}_age"], each[f"{name}_fault"]) for each in during] == [(age, fault) for age in range(1, 7)]
    assert all(each["acceleration"] <= 0 == each["probability_bound"] for each in during[2:])
    assert all(step.is_judged and not step.differing for step in car.mirrored())


@pytest.mark.parametrize("lost", [["objects"], ["orders"], INPUTS])
def test_in_its_fallback_it_stops_short_of_a_car_that_stands_beyond_the_junction(car, crossroads, lost):
    """With only the orders lost, that is so even if the car is first seen later."""
    car.ego, standing = (
        ego_on_route(crossroads.design, crossroads.design.intersection_area[0]),
        gpmpc.Vehicle(1, 1.75, 16, 0, 0),
    )
    for step in range(250):
        listed = [standing] if lost != ["orders"] or step > 20 else []
        silence = dict.fromkeys(lost, lambda car: []) if step >= 10 else {}
        said = car.period(**{"objects": {"vehicles": [replace(each, heading=1.57) for each in listed]}} | silence)
        car.ego = advance(car.ego, BusCommand(said["acceleration"], said["steering_rate"], {}, said), crossroads.design)
    assert said["status"] == "fallback" and car.ego.speed < 0.001 and car.ego.y < standing.y - 4.5
    assert all(step.is_judged and not step.differing for step in car.mirrored())


@pytest.mark.parametrize("order", [(0, 2), (1, 2), (0, 2, 1), (0, 1), (0, 1, 1, 2)])
def test_a_list_that_lacks_a_part_is_never_taken_for_a_shorter_one(car, order):
    car.period(objects={"vehicles": crowd(8)})
    said = car.period(objects=lambda car: [car.frames("objects", crowd(8))[each] for each in order])
    assert (said["objects_age"], said["objects_counter"]) == (1, 1)
    assert car.period(objects={"vehicles": crowd(64)})["objects_age"] == 0
    assert [len(step.vehicles) for step in car.mirrored() if not step.differing] == [8, 8, 64]


def test_senders_may_be_slower_or_faster_than_the_ecu_and_may_restart(car):
    for step in range(40):
        objects = {"vehicles": crowd(2, 0.32 * step)} if step % 5 in (0, 2) else lambda car: []  # at 10 Hz
        counters = [(3 * step + each) if step < 20 else 3 * (step - 20) + each for each in range(3)]
        said = car.period(
            objects=objects, ego=lambda car, own=counters: [car.frames("ego", counter=each)[0] for each in own]
        )
        assert said["status"] != "fallback"
    assert all(step.is_judged and not step.differing for step in car.mirrored())


def test_it_commands_nothing_while_disengaged_and_then_starts_afresh(car):
    first = car.period()
    car.period(objects={"vehicles": crowd(3, 50)})
    off = [car.period(orders={"engage": 0}), *(car.period(orders=lambda car: []) for _ in range(5))]
    assert {(str(each["status"]), each["acceleration"]) for each in off} == {("off", 0)}
    again = car.period()
    assert (again["first_step"], again["acceleration"]) == (1, first["acceleration"]) and first["acceleration"] > 0


def test_an_ecu_that_has_failed_its_self_test_never_drives_but_can_be_flashed(program, crossroads):
    with mock_ecu(program, env={"UNFIT": "1"}) as ecu:
        said = Gateway(ecu, crossroads).period()
        assert (said["status"], said["acceleration"], ecu.ask("22f181")[3]) == ("unfit", 0, 2)
        assert ecu.ask("1002")[:2].hex() == "5002" and ecu.wait(1) == [] and ecu.events == ["RESTART"]


def test_no_request_stops_it_until_it_has_braked_the_vehicle_to_rest(car):
    car.period()
    assert car.ecu.ask("1003")[:2].hex() == "5003" and b"application=can" in car.ecu.ask("22f181")
    for request in ("1002", "1082", "1101", "280301", "22fd00"):
        assert car.ecu.ask(request) == bytes.fromhex(f"7f{request[:2]}22")
    car.ecu.wait(500)  # the bus is silent, but the vehicle cannot have stopped yet
    assert car.ecu.ask("1002").hex() == "7f1022"
    car.ecu.wait(4000)
    assert car.ecu.ask("280301").hex() == "6803" and car.ecu.wait(200) == []
    assert car.period()["status"] != "fallback"  # it speaks again, since the vehicle moves


@pytest.mark.parametrize(("speed", "engage", "is_refused"), [(0, 0, False), (0, 1, True), (25, 0, True)])
@pytest.mark.parametrize("has_stepped", [False, True])
def test_it_is_reset_only_at_rest_and_disengaged(car, speed, engage, is_refused, has_stepped):
    for frame in car.frames("ego", speed=speed) + car.frames("orders", engage=engage):
        car.ecu.send(*frame)
    car.ecu.wait(40 * has_stepped)
    assert car.ecu.ask("1101").hex() == ("7f1122" if is_refused else "5101")


@pytest.mark.parametrize(("engage", "keeps_notes", "status"), [(0, 1, "off"), (1, 1, "fallback"), (0, 0, "fallback")])
def test_after_a_reset_on_a_silent_bus_it_carries_on_as_it_was_if_it_can_know(car, engage, keeps_notes, status):
    car.period(orders={"engage": engage})
    car.ecu.tell(f"P {keeps_notes}")
    assert car.period(**dict.fromkeys(INPUTS, lambda car: []))["status"] == status
    assert car.ecu.ask("1002")[0] == (0x7F if engage else 0x50)  # it is still braking


def test_it_can_be_engaged_between_two_of_the_egos_frames(car):
    car.period(orders={"engage": 0})
    assert car.period(ego=lambda car: [])["status"] == "ok" and not car.mirrored()[0].differing


def test_a_command_that_could_not_leave_gives_way_to_the_next(car):
    car.ecu.tell("B 1")
    car.ecu.wait(400)
    assert [car.database.decode_message(*each)["counter"] for each in car.ecu.tell("B 0")] == [10]


def test_it_says_when_its_last_run_did_not_end_as_asked(car):
    assert car.period(orders={"engage": 0})["unexpected_reset"] == 0
    car.ecu.tell("P 1")
    assert car.period(orders={"engage": 0})["unexpected_reset"] == 1
    car.period(orders={"engage": 0}, ego={"speed": 0})
    car.ecu.ask("1101")
    car.ecu.wait(1)
    assert car.period()["unexpected_reset"] == 0


def fuzz(car, rounds):
    """Most frames have a right CRC and a fresh counter, so that random values get as far as the controller."""
    random, statuses = Random(15), set()
    for _ in range(rounds):
        car.counter += 1
        for message in (car.database.get_message_by_name(f"gpmpc_{name}") for name in INPUTS):
            count = random.choice([0, 1, 3, 4, 63, 64, 65, 66, 255])
            for part in range(random.choice([1, 2, 22, 30]) if message.is_multiplexed() else 1):
                content = bytearray(random.randbytes(message.length))
                content[2] = car.counter % 256
                if message.is_multiplexed():
                    content[3:5] = part, count
                elif random.random() < 0.7:
                    content[4:] = car.frames(message.name.removeprefix("gpmpc_"))[0][1][4:]
                e2e.p05.e2e_p05_protect(content, message.frame_id, increment_counter=False)
                car.ecu.send(message.frame_id, content)
        for _ in range(10):
            garbage(car.ecu, random, random.choice([0x101, 0x102, 0x103, 0x7E0, 0x7E0, 0x7E0]))
        for said in (car.database.decode_message(*each) for each in car.ecu.wait(40) if each[0] == 0x100):
            assert -6 <= said["acceleration"] <= 3 and abs(said["steering_rate"]) <= 0.7001
            statuses.add(str(said["status"]))
    return statuses


def test_fuzzing_finds_nothing_and_leaves_it_driving(car):
    assert fuzz(car, 600) >= {"fallback", "invalid_input", "off"}
    car.ecu.wait(6000)
    assert [car.period() for _ in range(4)][-1]["status"] in ("ok", "softened")


def test_the_fuzzing_catches_a_planted_overrun(crossroads, tmp_path):
    build = crossroads.build("stm32h743", None, "can")
    copy = replace(build, folder=shutil.copytree(build.folder, tmp_path / "planted"))
    plant(copy, "ecu/gpmpc_inbox.c", r"count <= MOST_OBJECTS", "count <= MOST_OBJECTS + 1U")
    with mock_ecu(compiled_application(crossroads, tmp_path / "ecu", copy.folder)) as ecu, pytest.raises(CrashError):
        fuzz(Gateway(ecu, crossroads), 600)


def test_a_users_parameters_states_and_commands_travel_too(own_problem, tmp_path):
    problem = own_problem.design.problem
    parameters = {f"own_{each.name}": (each.lower + each.default) / 2 for each in problem.parameters}
    with mock_ecu(compiled_application(own_problem, tmp_path / "ecu")) as ecu:
        car = Gateway(ecu, own_problem)
        states = {"has_states": 1} | {f"own_{name}": 0.01 for name in problem.measured}
        for _ in range(10):
            said = car.period(orders={"has_parameters": 1, **parameters}, ego=states)
    steps = car.mirrored()
    assert said["status"] in ("ok", "softened") and not any(step.differing for step in steps)
    assert (
        steps[-1].request.parameters.keys() == problem.defaults.keys()
        and list(steps[-1].request.states) == problem.measured
    )
    assert all(f"own_{each.name}" in said for each in problem.inputs)


def test_cantools_reads_what_the_hosts_harness_writes_in_utm_coordinates(dlr):
    frames, loaded = frames_of(dlr.design), database(dlr)

    @given(st.sampled_from(["ego", "orders", "command"]), st.data())
    def holds(name, data):
        message, own = getattr(frames, name), loaded.get_message_by_name(f"gpmpc_{name}")
        values = {each.name: data.draw(st.floats(each.minimum or 0, each.maximum or 0)) for each in own.signals[1:]}
        decoded = own.decode(content := message.encode(values), decode_choices=False)
        assert own.is_fd and decoded == pytest.approx(message.decode(content)[0], rel=1e-15)
        assert all(abs(decoded[key] - value) <= 0.501 * message.signal(key).scale for key, value in values.items())

    holds()


def test_the_bus_has_a_word_for_each_of_the_controllers():
    assert (len(SIGNAL_WORDS), len(REASON_WORDS), list(STATUSES[:4])) == (len(SIGNALS), len(REASONS), list(Status))
    assert SIGNAL_WORDS[1:] == SIGNALS[1:] and REASON_WORDS[1:8] == REASONS[1:8]


@pytest.mark.parametrize(
    "rates", [(500_000, 2_000_000), (250_000, 1_000_000), (1_000_000, 5_000_000), (125_000, 500_000)]
)
def test_python_can_makes_the_same_rates_of_the_bit_timing(rates):
    nominal, data = bit_timings(CanSettings(bitrate=rates[0], data_bitrate=rates[1]), 80_000_000).values()
    timing = can.BitTimingFd(80_000_000, *asdict(nominal).values(), nominal.after, *asdict(data).values(), data.after)
    assert (timing.nom_bitrate, timing.data_bitrate) == rates
    assert (timing.nom_sample_point, timing.data_sample_point) == pytest.approx((80, 80), abs=2)  # half a quantum


@pytest.mark.parametrize(
    ("target", "application", "add", "message"),
    [
        ("cortex-m7", "can", "", r"no drivers for --application can.*\(s32k388, stm32h743\)"),
        ("s32k388", "bootloader", "", r"no drivers for --application bootloader.*\(stm32h743\)"),
        ("stm32h743", "cann", "", "Did you mean 'can'"),
        ("stm32h743", "can", "ego_id = 0x100", "gpmpc.toml.*six identifiers must all differ"),
        ("stm32h743", "can", "ego_id = 0x18FF0100", "must differ in their lower 16 bits"),
        ("stm32h743", "can", "request_id = 0x18DA10F1", "both be above 0x7FF"),
        (
            "stm32h743",
            "bootloader",
            "data_bitrate = 3_000_000",
            "3000000 cannot be made from the CAN controller's 80 MHz",
        ),
    ],
)
def test_what_cannot_be_built_is_refused(own_paper, target, application, add, message):
    with pytest.raises(GpmpcError, match=message):
        gpmpc.build(own_paper(add=f"\n[can]\n{add}\n").project.folder, target=target, application=application)
